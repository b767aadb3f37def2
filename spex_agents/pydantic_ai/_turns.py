"""The turns of one run, each decided once, before the first of its calls."""

import asyncio
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic_ai import ModelRequest, ModelResponse, RunContext, ToolReturnPart
from pydantic_ai.models import ModelRequestContext

from spex_agents.chat.conversation import normalize_messages, user_words
from spex_agents.gate.decision import Decision
from spex_agents.gate.gate import Gate
from spex_agents.gate.histories import Histories
from spex_agents.gate.options import OnReject
from spex_agents.gate.permits import Permit, ResumableRun, StartCheck
from spex_agents.gate.scopes import parent_words, reading_for_verifier
from spex_agents.gate.turn import Turn
from spex_agents.pydantic_ai._exchange import answer_of, body_before, request_body
from spex_agents.pydantic_ai._messages import call_of
from spex_agents.pydantic_ai._prompts import mark_prompt
from spex_agents.pydantic_ai._tools import can_wait_for_approval, final_tools, run_read

_PERMIT_KEY = "spex_permit"


@dataclass(frozen=True, slots=True)
class SharedParts:
    """What all the runs of one capability have in common."""

    gate: Gate
    starts: StartCheck
    histories: Histories
    on_reject: OnReject


@dataclass(slots=True)
class _LatestCall:
    """A response that was resumed, or that a hook made up, has no request.

    `ctx` is the request's. A node hook's own context lists the tools of the step before.
    """

    ctx: RunContext[Any] | None = None
    request: ModelRequestContext | None = None
    body: dict[str, Any] | None = None
    turn: Turn | None = None
    response: ModelResponse | None = None
    decision: Decision | None = None
    permit: Permit | None = None


class RunTurns:
    def __init__(self, shared: SharedParts) -> None:
        self._shared = shared
        self._gate = shared.gate
        self._run = ResumableRun()
        self._latest = _LatestCall()
        self._parent_words = parent_words()
        self._lock = asyncio.Lock()

    @property
    def permit(self) -> Permit | None:
        return self._latest.permit

    @property
    def decision(self) -> Decision | None:
        return self._latest.decision

    @property
    def has_request(self) -> bool:
        return self._latest.request is not None

    async def ask(self, ctx: RunContext[Any], request: ModelRequestContext) -> None:
        """Starts a turn. Each attempt at a model call replaces the one before."""
        self.cancel()
        await self._note_declined(ctx)
        mark_prompt(ctx)
        self._latest = _LatestCall(ctx, request)
        body = self._latest.body = self._shared.histories.spell_out(request_body(ctx, request))
        self._latest.turn = self._turn(ctx, body)

    def take(self, response: ModelResponse) -> None:
        """Notes the response whose calls may run next. A later hook can replace the model's."""
        if self._latest.decision or self._latest.permit:
            self._latest = _LatestCall()
        self._latest.response = response

    def resume(self, response: ModelResponse) -> None:
        """Takes up a response from the history, with the permit that it was saved with."""
        permit = _saved_permit(response) if self._gate.enforcing else None
        self._latest = _LatestCall(response=response, permit=permit)
        if permit:
            self._run = ResumableRun.after(permit)

    async def decide(self, ctx: RunContext[Any], *, can_continue: bool = False) -> None:
        """Judges the latest response, unless that is done. Raises if the run must end."""
        async with self._lock:
            latest = self._latest
            if latest.response and not (latest.decision or latest.permit):
                await self._judge(latest.ctx or ctx, latest, latest.response, can_continue)
        if latest.decision and latest.decision.then is None:
            latest.decision.raise_if_blocked()

    def users_words(self, ctx: RunContext[Any]) -> str:
        """A resumed run starts its tools with no turn, but has its history."""
        latest = self._latest
        if latest.turn or not latest.response:
            return latest.turn.user_words() if latest.turn else ""
        return "\n".join(user_words(normalize_messages(body_before(ctx, latest.response)["input"])))

    def cancel(self) -> None:
        if self._latest.turn:
            self._latest.turn.cancel()

    def _turn(self, ctx: RunContext[Any], body: dict[str, Any]) -> Turn:
        for message in ctx.messages:  # Earlier runs of this chat may have had plans sent back.
            permit = _saved_permit(message) if isinstance(message, ModelResponse) else None
            for call_ids in permit["run"]["sent_back"] if permit else ():
                self._run.hide_from_verifier(tuple(call_ids))
        return Turn(
            self._gate,
            self._run,
            body,
            text_plans=False,
            thread=ctx.conversation_id,
            parent_words=self._parent_words,
        )

    async def _judge(
        self, ctx: RunContext[Any], latest: _LatestCall, response: ModelResponse, can_continue: bool
    ) -> None:
        answer = answer_of(response, latest.request)
        if latest.body and (response.provider_response_id or "").startswith("resp"):
            output = {"id": response.provider_response_id, "output": [answer.message()]}
            self._shared.histories.note(latest.body, output)
        if self._shared.on_reject == "interrupt":
            can_continue &= all(can_wait_for_approval(ctx, call.name) for call in answer.calls)
        turn = latest.turn = latest.turn or self._turn(ctx, body_before(ctx, response))
        turn.can_continue = can_continue
        with reading_for_verifier():
            latest.decision = await turn.adecide(answer, final_tools(ctx), partial(run_read, ctx))
        if self._gate.enforcing and (latest.decision.plan.steps or latest.decision.blocked):
            latest.permit = self._run.permit_for(latest.decision, answer.calls)
            streamed = bool(latest.request and latest.request.streaming)
            _save_permit(response, latest.permit, streamed=streamed)

    async def _note_declined(self, ctx: RunContext[Any]) -> None:
        permit, response = self._latest.permit, self._latest.response
        if permit is None or response is None or permit["status"] != "paused":
            return
        denied = set()
        for message in reversed(ctx.messages):
            if not isinstance(message, ModelRequest):
                break
            results = (part for part in message.parts if isinstance(part, ToolReturnPart))
            denied |= {result.tool_call_id for result in results if result.outcome == "denied"}
        for call in map(call_of, response.tool_calls):
            if call.id in denied:
                await self._shared.starts.note_declined(self._run, permit, call)


def _save_permit(response: ModelResponse, permit: Permit, *, streamed: bool) -> None:
    response.metadata = {**(response.metadata or {}), _PERMIT_KEY: permit}
    # `run_stream` keeps its own copy of its last response, which shares only this with ours.
    if streamed and response.provider_details is not None:
        response.provider_details[_PERMIT_KEY] = permit


def _saved_permit(response: ModelResponse) -> Permit | None:
    places = (response.metadata, response.provider_details)
    return next((place[_PERMIT_KEY] for place in places if place and _PERMIT_KEY in place), None)
