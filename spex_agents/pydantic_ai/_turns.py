"""The turns of one run, each decided once, before the first of its calls."""

import asyncio
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic_ai import ModelRequest, ModelResponse, RunContext, ToolCallPart, ToolReturnPart
from pydantic_ai.models import ModelRequestContext

from spex_agents.gate import Allowed, Approve, Blocked, Decline, Edit, Gate, GatedRun, Outcome, Turn
from spex_agents.gate.approvals import step_for
from spex_agents.gate.upgrades import from_permit
from spex_agents.plans.model import Step
from spex_agents.pydantic_ai._compat import answered_by
from spex_agents.pydantic_ai._exchange import answer_of, body_before, request_body
from spex_agents.pydantic_ai._messages import call_of
from spex_agents.pydantic_ai._prompts import has_new_prompt, mark_prompt
from spex_agents.pydantic_ai._tools import can_wait_for_approval, final_tools, run_read

_KEY = "spex_run"
_KEY_OF_0_2 = "spex_permit"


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
    outcome: Outcome | None = None
    is_decided: bool = False


class RunTurns:
    def __init__(self, gate: Gate, ctx: RunContext[Any]) -> None:
        self.run = GatedRun(gate, thread=ctx.conversation_id)
        self.latest = _LatestCall()
        self._gate = gate
        self._lock = asyncio.Lock()
        responses = [each for each in reversed(ctx.messages) if isinstance(each, ModelResponse)]
        with gate.failing_closed():
            if earlier := next(filter(None, map(_snapshot_in, responses)), None):
                self.run = GatedRun(gate, thread=ctx.conversation_id, after=earlier)
                if _snapshot_in(responses[0]) and not has_new_prompt(ctx):
                    self.resume(responses[0])  # The same work goes on, as after a model's outage.

    async def ask(self, ctx: RunContext[Any], request: ModelRequestContext) -> None:
        """Starts a turn. Each attempt at a model call replaces the one before."""
        self.cancel()
        await self._note_declined(ctx)
        mark_prompt(ctx)
        self.latest = _LatestCall(ctx, request)
        body = self.latest.body = self._gate.histories.spell_out(request_body(ctx, request))
        self.latest.turn = await self.run.abegin(body, text_plans=False)

    def take(self, response: ModelResponse) -> None:
        """Notes the response whose calls may run next. A later hook can replace the model's."""
        if self.latest.is_decided:
            self.latest = _LatestCall()
        self.latest.response = response

    def resume(self, response: ModelResponse) -> None:
        """Takes up a response from the history, with the snapshot that it was saved with."""
        snapshot = _snapshot_in(response) if self._gate.enforcing else None
        self.latest = _LatestCall(response=response, is_decided=snapshot is not None)
        if snapshot:
            self.run = GatedRun.load(self._gate, snapshot, thread=self.run.thread)

    async def decide(self, ctx: RunContext[Any], *, can_continue: bool = False) -> None:
        """Judges the latest response, unless that is done. Raises if the run must end."""
        async with self._lock:
            latest = self.latest
            if latest.response and not latest.is_decided:
                await self._judge(latest.ctx or ctx, latest, latest.response, can_continue)
        if isinstance(latest.outcome, Blocked):
            raise latest.outcome.error

    async def note_approved(self, ctx: RunContext[Any], call: ToolCallPart) -> None:
        """`call` differs from the response's own if the person gave `override_args`."""
        async with self._lock:
            for step in self._waiting(call.tool_call_id):
                given, by = step_for(call_of(call)), answered_by(ctx)
                decision = Approve(by=by) if given == step else Edit(given.args, by=by)
                await self.run.aresolve(decision, step)
                self._save()

    def messages(self, ctx: RunContext[Any]) -> Any:
        """A resumed run starts its tools with no request, but has its history."""
        body, response = self.latest.body, self.latest.response
        return (body or (body_before(ctx, response) if response else {})).get("input", [])

    def cancel(self) -> None:
        if self.latest.turn:
            self.latest.turn.cancel()

    async def _judge(
        self, ctx: RunContext[Any], latest: _LatestCall, response: ModelResponse, can_continue: bool
    ) -> None:
        answer, finals = answer_of(response, latest.request), final_tools(ctx)
        if self._gate.on_reject == "interrupt":
            can_continue &= all(can_wait_for_approval(ctx, call.name) for call in answer.calls)
        if latest.turn is None:
            latest.turn = await self.run.abegin(body_before(ctx, response), text_plans=False)
        outcome = await latest.turn.adecide(
            answer, final_tools=finals, read_tool=partial(run_read, ctx), can_continue=can_continue
        )
        latest.outcome, latest.is_decided = outcome, True
        if isinstance(outcome, Allowed) and outcome.edited:
            acting = (part for part in response.tool_calls if part.tool_name not in finals)
            for part, call in zip(acting, outcome.calls, strict=True):
                part.args = dict(call.args)
        if latest.body and (response.provider_response_id or "").startswith("resp"):
            output = [answer_of(response, latest.request).message()]  # With any edits.
            self._gate.histories.note(
                latest.body, {"id": response.provider_response_id, "output": output}
            )
        if self._gate.enforcing and (outcome.calls or not isinstance(outcome, Allowed)):
            self._save()

    async def _note_declined(self, ctx: RunContext[Any]) -> None:
        for message in reversed(ctx.messages if self.run.waiting else []):
            if not isinstance(message, ModelRequest):
                break
            for part in message.parts:
                if isinstance(part, ToolReturnPart) and part.outcome == "denied":
                    for step in self._waiting(part.tool_call_id):
                        decision = Decline(by=part.answered_by, note=part.model_response_str())
                        await self.run.aresolve(decision, step)

    def _waiting(self, call_id: str) -> list[Step]:
        """The response's call of this id, if it waits for a person as it stands."""
        parts = self.latest.response.tool_calls if self.latest.response else []
        steps = (step_for(call_of(part)) for part in parts if part.tool_call_id == call_id)
        return list(filter(self.run.waits_for, steps))[:1]

    def _save(self) -> None:
        response, request, saved = self.latest.response, self.latest.request, self.run.dump()
        assert response is not None
        response.metadata = {**(response.metadata or {}), _KEY: saved}
        # `run_stream` keeps its own copy of its last response, which shares only this with ours.
        if request and request.streaming and response.provider_details is not None:
            response.provider_details[_KEY] = saved


def _snapshot_in(response: ModelResponse) -> str | None:
    saved = {**(response.provider_details or {}), **(response.metadata or {})}
    if _KEY not in saved and _KEY_OF_0_2 in saved:
        return from_permit(saved[_KEY_OF_0_2], [step_for(call_of(p)) for p in response.tool_calls])
    return saved.get(_KEY)
