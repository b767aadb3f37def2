"""What the gate does around each model call, and as each tool starts."""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from agents import (
    Agent,
    CustomTool,
    FunctionTool,
    ModelResponse,
    RunContextWrapper,
    Tool,
    ToolApprovalItem,
    ToolCallItem,
    TResponseInputItem,
)
from agents.tool_context import ToolContext
from openai.types.responses import ResponseFunctionToolCall

from spex_agents.chat.answers import Call
from spex_agents.errors import InputError
from spex_agents.gate.decision import Decision
from spex_agents.gate.gate import Gate
from spex_agents.gate.histories import Histories
from spex_agents.gate.options import OnReject
from spex_agents.gate.permits import ResumableRun, StartCheck, call_digest, review_request
from spex_agents.gate.scopes import parent_words, reading_for_verifier
from spex_agents.gate.turn import Turn
from spex_agents.openai_agents._ledger import (
    approval_item,
    approval_status,
    save_permit,
    saved_permit,
    send_back,
)
from spex_agents.openai_agents._reads import run_read
from spex_agents.openai_agents._step import Asked, RunnerView, RunStep, step_of
from spex_agents.openai_agents._translate import (
    answer_of,
    call_of,
    declared_tools,
    function_tools,
    request_body,
)
from spex_agents.recent import Recent

_REMEMBERED_REVIEWS = 1024
_REMEMBERED_REPLANS = 16_384


class FunctionCall(NamedTuple):
    call: Call
    tool: FunctionTool
    item: ToolApprovalItem


class AgentChecks:
    """Shared by all the agents that one `guard` covers, and by all their runs."""

    def __init__(self, gate: Gate, on_reject: OnReject) -> None:
        self.on_reject = on_reject
        self._gate = gate
        self._starts = StartCheck(gate)
        self._histories = Histories()
        self._runs: WeakKeyDictionary[RunContextWrapper[Any], ResumableRun] = WeakKeyDictionary()
        self._reviews: Recent[tuple[str | None, str], dict[str, Any]] = Recent(_REMEMBERED_REVIEWS)
        # A session keeps no permits, so only this tells a later run which plans were sent back.
        self._sent_back: Recent[tuple[str | None, ...], bool] = Recent(_REMEMBERED_REPLANS)

    def note_reachable(self, agent: Agent[Any]) -> None:
        """One policy covers all the agents, so a name that any of them has is not misspelt."""
        self._gate.reachable_tools = self._gate.reachable_tools | declared_tools(agent)

    async def before_model(
        self,
        context: RunContextWrapper[Any],
        agent: Agent[Any],
        instructions: str | None,
        items: list[TResponseInputItem],
    ) -> None:
        with self._gate.failing_closed():
            step = step_of(context)
            runner = step.read_runner()
            if context not in self._runs:
                self._runs[context] = await self._start_or_resume(context, agent, runner)
            body = self._histories.spell_out(request_body(agent, runner, instructions, items))
            run, thread = self._runs[context], runner.config.group_id
            self._hide_plans_sent_back(run, body)
            turn = Turn(
                self._gate, run, body, text_plans=False, thread=thread, parent_words=parent_words()
            )
            step.begin(Asked(runner, body, turn))

    def hold(
        self, context: RunContextWrapper[Any], agent: Agent[Any], response: ModelResponse
    ) -> None:
        """If the run stops before its verdict, a resume must not use an earlier turn's permit."""
        with self._gate.failing_closed():
            if self._gate.enforcing and (calls := answer_of(response, {}).calls):
                run = self._runs.get(context) or ResumableRun()
                save_permit(context, agent, run.permit_for(None, calls))

    async def after_model(
        self, context: RunContextWrapper[Any], agent: Agent[Any], response: ModelResponse
    ) -> None:
        with self._gate.failing_closed():
            step = step_of(context)
            runner, body, turn = step.end()
            output = response.to_input_items()
            self._histories.note(body, {"id": response.response_id, "output": output})
            answer = answer_of(response, step.endings)
            calls = _function_calls(agent, runner, response.output)
            only_functions = len(calls) == len(answer.calls)
            turn.can_continue = only_functions and self._can_hold(context, agent, calls)
            with reading_for_verifier():
                decision = await turn.adecide(answer, (), partial(run_read, context, agent, runner))
            if decision.then == "sent_back":
                self._sent_back.put(tuple(call.id for call in answer.calls), True)
            if self._gate.enforcing and answer.calls:
                save_permit(context, agent, self._runs[context].permit_for(decision, answer.calls))
            self._act_on(decision, step, calls)

    async def before_tool(
        self, context: RunContextWrapper[Any], agent: Agent[Any], tool: Tool
    ) -> None:
        """A resumed run starts its calls with no model call before them."""
        with self._gate.failing_closed():
            if isinstance(context, ToolContext) and isinstance(tool, CustomTool):
                await self.admit(context, Call(tool.name, context.tool_arguments, kind="custom"))
            elif isinstance(context, ToolContext) and isinstance(tool, FunctionTool):
                if context.tool_call is None:
                    raise InputError(f"{tool.name} was started without a call")
                status = approval_status(context, approval_item(agent, tool, context.tool_call))
                await self.admit(context, call_of(context.tool_call), approved=status is True)
            elif self._gate.guards(tool.name):
                # The SDK does not say which call a shell, patch or computer tool is starting.
                await self._starts.admit_unidentified(saved_permit(context), tool.name)

    async def admit(
        self, context: RunContextWrapper[Any], call: Call, *, approved: bool = False
    ) -> None:
        await self._starts.admit(saved_permit(context, call), call, approved=approved)

    def review_for(self, item: ToolApprovalItem) -> dict[str, Any] | None:
        if not isinstance(item.raw_item, ResponseFunctionToolCall):
            return None
        return self._reviews.get((item.call_id, call_digest(call_of(item.raw_item))))

    async def _start_or_resume(
        self, context: RunContextWrapper[Any], agent: Agent[Any], runner: RunnerView
    ) -> ResumableRun:
        permit = saved_permit(context)
        if permit is None:
            return ResumableRun()
        run = ResumableRun.after(permit)
        if permit["status"] == "paused":
            made = [item.raw_item for item in runner.items if isinstance(item, ToolCallItem)]
            for call, _, item in _function_calls(agent, runner, made[-len(permit["calls"]) :]):
                if approval_status(context, item) is False:
                    await self._starts.note_declined(run, permit, call)
        return run

    def _hide_plans_sent_back(self, run: ResumableRun, body: dict[str, Any]) -> None:
        if not self._sent_back:
            return
        with suppress(InputError):  # The turn reports a conversation that cannot be read.
            for message in self._gate.conversations.normalize(body["input"]):
                call_ids = tuple(call["id"] for call in message.get("tool_calls", ()))
                if self._sent_back.get(call_ids):
                    run.hide_from_verifier(call_ids)

    def _can_hold(
        self, context: RunContextWrapper[Any], agent: Agent[Any], calls: list[FunctionCall]
    ) -> bool:
        """Whether the SDK would send these calls back, or pause for them, if asked to."""
        if self.on_reject == "interrupt":  # It does not pause for a tool that is always approved.
            return not any(approval_status(context, call.item) for call in calls)
        behavior = agent.tool_use_behavior  # The feedback must not become the final output.
        if isinstance(behavior, dict):
            names = {name for _, tool, _ in calls for name in (tool.name, tool.qualified_name)}
            return names.isdisjoint(behavior["stop_at_tool_names"])
        return behavior == "run_llm_again"

    def _act_on(self, decision: Decision, step: RunStep, calls: list[FunctionCall]) -> None:
        if decision.then == "sent_back":
            for _, tool, item in calls:
                send_back(step.context, tool, item, decision.feedback)
        elif decision.then == "paused":
            step.paused, review = True, review_request(decision)
            for call, _, _ in calls:
                self._reviews.put((call.id, call_digest(call)), review)
        else:
            decision.raise_if_blocked()


def _function_calls(agent: Agent[Any], runner: RunnerView, items: list[Any]) -> list[FunctionCall]:
    """The calls to function tools, which include MCP tools and agents, but not handoffs."""
    tools, calls = function_tools(runner), []
    for item in items:
        if isinstance(item, ResponseFunctionToolCall) and (tool := tools.get(call_of(item).name)):
            calls.append(FunctionCall(call_of(item), tool, approval_item(agent, tool, item)))
    return calls
