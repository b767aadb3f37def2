"""One request to a model: its answer reaches the client only as the gate allows."""

import json
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass, field
from functools import partial

from starlette.requests import Request

from spex_agents.chat.answers import Answer
from spex_agents.chat.request import offers_tools
from spex_agents.gate import Allowed, Blocked, GatedRun, Outcome, SentBack, Turn
from spex_agents.gate.faults import logger
from spex_agents.gate.histories import Histories
from spex_agents.proxy.apis import Api
from spex_agents.proxy.apis.stream import EventKind, StreamError, UnreadableError, reading
from spex_agents.proxy.bodies import bad_request
from spex_agents.proxy.callers import (
    THREAD_HEADER,
    caller_of,
    retry_key,
    with_own_words,
    without_attribution,
)
from spex_agents.proxy.downstream import Downstream
from spex_agents.proxy.drafts import Draft, StreamedDraft, WholeDraft
from spex_agents.proxy.failures import ProxyError
from spex_agents.proxy.held_stream import BROKEN_STREAM
from spex_agents.proxy.live_gate import LiveGate
from spex_agents.proxy.strict_json import Json, read_object
from spex_agents.proxy.upstream import Upstream, UpstreamReply
from spex_agents.proxy.usage import summed
from spex_agents.threads import off_the_loop


@dataclass(frozen=True)
class Shared:
    """What all the requests of one worker use. `hold_text` and `retry_outages` are flags."""

    gate: LiveGate
    upstream: Upstream
    hold_text: bool = False
    retry_outages: bool = False
    histories: Histories = field(default_factory=Histories)


class Exchange:
    """Raises `ProxyError` wherever the client must get an error in place of the answer.

    `on_wait` is called when the turn starts to wait for a person.
    """

    def __init__(
        self,
        shared: Shared,
        api: Api,
        request: Request,
        content: bytes,
        client: Downstream,
        on_wait: Callable[[], None],
    ) -> None:
        self._shared, self._api, self._request = shared, api, request
        self._client, self._on_wait = client, on_wait
        self._gate = shared.gate.current()
        self._caller = caller_of(request.headers)
        # What the upstream is asked grows with each plan that is sent back.
        self._content, self._asked = content, _read_request(content)
        # What the gate is shown does not, so the verifier never sees such a plan.
        body = without_attribution(self._asked)
        self._shown = shared.histories.spell_out(
            with_own_words(body, request.headers), self._caller
        )
        key, thread = retry_key(request.headers, body), request.headers.get(THREAD_HEADER)
        self._run = GatedRun.for_request(self._gate, key, thread=thread or None)
        self._sent_back: SentBack | None = None
        self._earlier_usage: Json = {}
        self._is_delivered = False

    async def relay(self) -> None:
        while not self._is_delivered:
            # Text may have reached the client before a verdict, so it is never a plan.
            turn = await self._run.abegin(self._shown, text_plans=False)
            turn.on_wait, self._client.turn_id = self._on_wait, turn.id
            try:
                await self._attempt(turn)
            except StreamError as error:
                await self._client.end_stream([error.event])
                return
            finally:
                turn.cancel()
                if self._gate.policy.limits and not self._is_delivered:
                    await off_the_loop(turn.give_back)

    async def _attempt(self, turn: Turn) -> None:
        async with self._shared.upstream.ask(self._request, self._content) as reply:
            client = self._client
            cannot_follow = client.is_streaming and not self._is_stream(reply)
            if self._sent_back and (reply.status >= 400 or cannot_follow):
                raise self._block(self._sent_back, f"a new plan got the status {reply.status}")
            client.headers = reply.headers
            if reply.status >= 400:
                self._is_delivered = True
                await client.respond(reply.status, await reply.read())
                return
            async with self._draft_of(reply) as draft:
                if await self._may_deliver(turn, draft):
                    if self._earlier_usage:
                        draft.add_usage(self._earlier_usage)
                    self._is_delivered = True
                    await draft.deliver(client)

    def _is_stream(self, reply: UpstreamReply) -> bool:
        if self._asked.get("stream"):
            return not reply.content_type.startswith("application/json")
        return reply.content_type.startswith("text/event-stream")

    @asynccontextmanager
    async def _draft_of(self, reply: UpstreamReply) -> AsyncIterator[Draft]:
        enforcing = self._gate.enforcing
        if not (self._api.assembler and self._is_stream(reply)):
            yield WholeDraft(self._api, reply, enforcing=enforcing)
            return
        assembler = self._api.assembler()
        self._client.failure_events = assembler.failure
        # A stream that has begun has its status, and no SDK retries it.
        starts_late = self._shared.retry_outages and self._gate.on_reject != "ask"
        sent_at_once = {EventKind.TEXT} if starts_late else set(EventKind)
        if not starts_late:  # Its headers should name the attempt that is delivered.
            may_be_sent_back = self._gate.on_reject == "replan" and self._holds_text()
            await self._client.open_stream(lazily=may_be_sent_back)
        async with aclosing(reply.events()) as events:
            early = () if self._holds_text() else sent_at_once
            yield StreamedDraft(self._api, assembler, events, early, enforcing=enforcing)

    def _holds_text(self) -> bool:
        """The text of a plan that is sent back cannot be taken from the client again."""
        is_wanted = self._shared.hold_text or self._gate.on_reject == "replan"
        return is_wanted and self._gate.enforcing and offers_tools(self._shown)

    async def _may_deliver(self, turn: Turn, draft: Draft) -> bool:
        """False if the plan was sent back."""
        try:
            if (body := await draft.read(self._client)) is None:
                return True
            with reading("the upstream's answer"):
                answers = self._api.answers(body, self._shown)
        except UnreadableError as error:
            body, answers = None, [Answer(flaw=str(error))]
        except (ProxyError, StreamError):
            if draft.began_a_call:  # The log shows that the model began a call.
                await turn.adecide(Answer(flaw=BROKEN_STREAM), can_continue=False)
            raise
        finally:  # Even if no call follows it, a later request may refer to the text.
            self._keep({"output": draft.streamed_items()})
        replan = None
        if body and self._api.replan and self._holds_text():
            replan = partial(self._api.replan, self._asked, body)
        outcomes = []
        for answer in answers:
            outcomes.append(outcome := await turn.adecide(answer, can_continue=bool(replan)))
            if replan and isinstance(outcome, SentBack):
                self._send_back(outcome, replan, draft)
                return False
            if not isinstance(outcome, Allowed):
                raise self._block(outcome)
            if outcome.edited:
                self._edit(outcome, draft)
        if any(outcome.verdict.verified for outcome in outcomes):
            await self._run.aforget()
        self._keep(body)
        return True

    def _keep(self, response: Json | None) -> None:
        if response and self._api.keeps_history and self._asked.get("store") is not False:
            self._shared.histories.note(self._shown, response, self._caller)

    def _send_back(self, outcome: SentBack, replan: Callable[[str], Json], draft: Draft) -> None:
        try:
            with reading("the plan that is sent back"):
                self._asked = replan(outcome.feedback)
        except UnreadableError as error:
            raise self._block(outcome, str(error)) from None
        self._content = json.dumps(self._asked).encode()
        self._earlier_usage = summed(self._earlier_usage, draft.usage())
        self._sent_back = outcome

    def _edit(self, outcome: Allowed, draft: Draft) -> None:
        try:
            with reading("the edited answer"):
                draft.edit([dict(call.args) for call in outcome.calls])
        except UnreadableError as error:
            for call in outcome.calls:
                self._run.refuse(call.tool, call.args, str(error))
            raise self._block(outcome, str(error)) from None

    def _block(self, outcome: Outcome, *notes: str) -> ProxyError:
        """Advice on the policy is for the person who runs the proxy, and not for the agent."""
        blocked = Blocked(outcome.turn_id, outcome.verdict, outcome.calls)
        lines = [str(blocked.error), *notes, *outcome.verdict.advice]
        logger.warning("turn %s was blocked: %s", outcome.turn_id, "\n".join(lines))
        self._client.turn_id = outcome.turn_id
        return ProxyError.blocked(blocked, retry_outages=self._shared.retry_outages)


def _read_request(content: bytes) -> Json:
    try:
        body = read_object(content)
    except ValueError as error:
        raise bad_request(f"its body cannot be read as JSON: {error}") from None
    if body.get("background"):
        raise bad_request("the calls of a background response would not pass through the gate")
    return body
