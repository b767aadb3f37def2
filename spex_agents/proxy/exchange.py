"""One request to a model: its answer reaches the client only as the gate allows."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from dataclasses import dataclass, field

from httpx2 import ServerSentEvent
from starlette.requests import Request

from spex_agents.chat.answers import Answer
from spex_agents.gate.decision import Decision, logger
from spex_agents.gate.gate import Gate
from spex_agents.gate.histories import Histories
from spex_agents.gate.turn import Turn
from spex_agents.proxy.apis.stream import (
    Api,
    Assembler,
    Event,
    StreamError,
    UnreadableError,
    reading,
)
from spex_agents.proxy.bodies import bad_request
from spex_agents.proxy.callers import THREAD_HEADER, caller_of, with_own_words
from spex_agents.proxy.downstream import Downstream
from spex_agents.proxy.failures import ProxyError
from spex_agents.proxy.held_stream import BROKEN_STREAM, HeldStream
from spex_agents.proxy.memory import BlockedRuns
from spex_agents.proxy.strict_json import Json, read_object
from spex_agents.proxy.upstream import Upstream, UpstreamReply

_DRAIN_SECONDS = 1.0
_ANSWER_KEYS = frozenset({"choices", "output", "content"})
_ERROR_KEYS = frozenset({"error", "type", "id", "request_id", "user_id"})


@dataclass(frozen=True)
class Shared:
    """What all the requests of one worker use."""

    gate: Gate
    upstream: Upstream
    blocked_runs: BlockedRuns = field(default_factory=BlockedRuns)
    histories: Histories = field(default_factory=Histories)


class Exchange:
    """Raises `ProxyError` wherever the client must get an error in place of the answer."""

    def __init__(self, shared: Shared, api: Api, request: Request, content: bytes) -> None:
        self._shared = shared
        self._api = api
        self._request = request
        self._content = content
        self._caller = caller_of(request.headers)
        body = _read_request(content)
        self._retry_key = BlockedRuns.key(self._caller, body)
        self._run = shared.blocked_runs.run_for(self._retry_key)
        self._body = shared.histories.spell_out(with_own_words(body, request.headers), self._caller)
        thread = request.headers.get(THREAD_HEADER)
        # Text has reached the client before a verdict could stop it, so it is never a plan.
        self._turn = Turn(shared.gate, self._run, self._body, text_plans=False, thread=thread)

    async def relay(self, client: Downstream) -> None:
        try:
            async with self._shared.upstream.ask(self._request, self._content) as reply:
                client.headers = reply.headers
                if reply.status >= 400:
                    await client.respond(reply.status, await reply.read())
                elif self._api.assembler and self._is_stream(reply):
                    async with aclosing(reply.events()) as events:
                        await self._relay_stream(self._api.assembler(self._body), events, client)
                else:
                    await self._relay_whole(reply, client)
        finally:
            self._turn.cancel()

    def _is_stream(self, reply: UpstreamReply) -> bool:
        if self._body.get("stream"):
            return not reply.content_type.startswith("application/json")
        return reply.content_type.startswith("text/event-stream")

    async def _relay_whole(self, reply: UpstreamReply, client: Downstream) -> None:
        content = await reply.read()
        try:
            with reading("the upstream's answer"):
                body = read_object(content)
            # Some gateways report an error with the status 200.
            if not body.get("error") or not _ANSWER_KEYS.isdisjoint(body):
                await self._judge(body)
            elif self._shared.gate.enforcing and not _ERROR_KEYS.issuperset(body):
                # The other fields were not judged, so they are not sent on.
                content = json.dumps({k: v for k, v in body.items() if k in _ERROR_KEYS}).encode()
        except UnreadableError as error:
            await self._decide([Answer(flaw=str(error))])
        content_type = b"application/json" if self._shared.gate.enforcing else None
        await client.respond(reply.status, content, content_type)

    async def _relay_stream(
        self, assembler: Assembler, events: AsyncIterator[ServerSentEvent], client: Downstream
    ) -> None:
        stream = HeldStream(assembler, enforcing=self._shared.gate.enforcing)
        async with client.streaming():
            try:
                try:
                    await self._judge(await self._read_stream(events, stream, client))
                except UnreadableError as error:
                    await self._decide([Answer(flaw=str(error))])
            except ProxyError as error:
                await client.finish(stream.failure(error))
                return
            except StreamError as error:
                await client.finish(error.event.encode())
                return
            await client.finish(stream.release())
        # The connection to the upstream can be used again only if it was read to its end.
        with suppress(TimeoutError, ProxyError):
            async with asyncio.timeout(_DRAIN_SECONDS):
                async for _ in events:
                    pass

    async def _read_stream(
        self, events: AsyncIterator[ServerSentEvent], stream: HeldStream, client: Downstream
    ) -> Json:
        """Sends the text on, and gives the whole answer."""
        try:
            async for event in events:
                name = None if event.event == "message" else event.event
                if data := stream.add(Event(name, event.data)):
                    await client.write(data)
                if stream.is_over:
                    break
            if (body := stream.body()) is None:
                raise ProxyError.upstream_failed("the upstream's stream stopped before its end")
        except (ProxyError, StreamError):
            if stream.has_call:  # The log shows that the model began a call.
                await self._turn.adecide(Answer(flaw=BROKEN_STREAM))
            raise
        return body

    async def _judge(self, body: Json) -> None:
        with reading("the upstream's answer"):
            answers = self._api.answers(body, self._body)
        await self._decide(answers)
        if self._api.keeps_history and self._body.get("store") is not False:
            self._shared.histories.note(self._body, body, self._caller)

    async def _decide(self, answers: list[Answer]) -> None:
        decisions = []
        for answer in answers:
            decisions.append(decision := await self._turn.adecide(answer))
            if decision.blocked:
                self._shared.blocked_runs.note_block(self._retry_key, self._run)
                _tell_operator(decision)
                raise ProxyError.blocked(decision)
        if any(decision.verdict.verified for decision in decisions):
            self._shared.blocked_runs.forget(self._retry_key)


def _read_request(content: bytes) -> Json:
    try:
        body = read_object(content)
    except ValueError as error:
        raise bad_request(f"its body cannot be read as JSON: {error}") from None
    if body.get("background"):
        raise bad_request("the calls of a background response would not pass through the gate")
    return body


def _tell_operator(decision: Decision) -> None:
    """Advice on the policy is for the person who runs the proxy, and not for the agent."""
    lines = [str(decision.rejection()), *decision.verdict.advice]
    logger.warning("turn %s was blocked: %s", decision.turn_id, "\n".join(lines))
