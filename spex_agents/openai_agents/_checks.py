"""What the gate does around each model call, and as each tool starts."""

import asyncio
import time
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, WeakValueDictionary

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
from spex_agents.errors import InputError, StoreError
from spex_agents.gate import Approve, Blocked, Decline, Gate, GatedRun, Paused, SentBack
from spex_agents.gate.approvals import step_for
from spex_agents.gate.gate import on_a_thread
from spex_agents.gate.state import call_digest
from spex_agents.gate.store.base import DAY
from spex_agents.openai_agents._compat import RunnerView, approval_item, approvals_id, send_back
from spex_agents.openai_agents._reads import run_read
from spex_agents.openai_agents._saved_runs import (
    approval_status,
    save_run,
    saved_run,
)
from spex_agents.openai_agents._step import Asked, step_of
from spex_agents.openai_agents._tools import start, use_edit
from spex_agents.openai_agents._translate import answer_of, call_of, function_tools, request_body
from spex_agents.plans.model import Step

_REVIEW_KEPT_FOR = 30 * DAY


class FunctionCall(NamedTuple):
    step: Step
    tool: FunctionTool
    item: ToolApprovalItem


class AgentChecks:
    """Shared by all the agents that one `guard` covers, and by all their runs."""

    def __init__(self, gate: Gate) -> None:
        self.gate = gate
        self._runs: WeakKeyDictionary[RunContextWrapper[Any], GatedRun] = WeakKeyDictionary()
        self._locks: WeakValueDictionary[int, asyncio.Lock] = WeakValueDictionary()

    async def before_model(
        self,
        context: RunContextWrapper[Any],
        agent: Agent[Any],
        instructions: str | None,
        items: list[TResponseInputItem],
    ) -> None:
        with self.gate.failing_closed():
            step = step_of(context)
            runner = step.read_runner()
            if (run := self._runs.get(context)) is None or run.waiting:
                run = await self._start_or_resume(context, agent, runner)
            run = self._runs[context] = copy(run)  # Runs that share a context have turns at once.
            body = self.gate.histories.spell_out(request_body(agent, runner, instructions, items))
            step.begin(Asked(runner, body, run, await run.abegin(body, text_plans=False)))

    def hold(
        self, context: RunContextWrapper[Any], agent: Agent[Any], response: ModelResponse
    ) -> None:
        """If the run stops before its verdict, a resume must not find an earlier approval."""
        with self.gate.failing_closed():
            if self.gate.enforcing and (calls := answer_of(response, {}).calls):
                asked = step_of(context).asked
                run = asked.run if asked else GatedRun(self.gate)
                save_run(context, agent, run, map(step_for, calls))

    async def after_model(
        self, context: RunContextWrapper[Any], agent: Agent[Any], response: ModelResponse
    ) -> None:
        with self.gate.failing_closed():
            step = step_of(context)
            runner, body, run, turn = step.end()
            answer = answer_of(response, step.endings)
            calls = _function_calls(agent, runner, response.output)
            outcome = await turn.adecide(
                answer,
                read_tool=partial(run_read, context, agent, runner),
                can_continue=len(calls) == len(answer.calls)
                and self._can_hold(context, agent, calls),
            )
            if self.gate.enforcing and answer.calls:
                save_run(context, agent, run, map(step_for, answer.calls))
            match outcome:
                case Blocked():
                    raise outcome.error
                case SentBack():
                    for _, tool, item in calls:
                        send_back(context, tool, item, outcome.feedback)
                case Paused():
                    step.paused = True
                    await on_a_thread(self._save_review, outcome)
            output = response.to_input_items()
            self.gate.histories.note(body, {"id": response.response_id, "output": output})

    async def before_tool(
        self, context: RunContextWrapper[Any], agent: Agent[Any], tool: Tool
    ) -> None:
        """A resumed run starts its calls with no model call before them."""
        with self.gate.failing_closed():
            if isinstance(context, ToolContext) and isinstance(tool, CustomTool):
                await self.admit(context, Call(tool.name, context.tool_arguments, kind="custom"))
            elif isinstance(context, ToolContext) and isinstance(tool, FunctionTool):
                if self.gate.enforcing:
                    await self._admit_function(context, agent, tool)
            else:  # The SDK does not say which call a shell, patch or computer tool is starting.
                await self._run_behind(context).aadmit(tool.name, None)

    async def admit(self, context: RunContextWrapper[Any], call: Call) -> None:
        step = step_for(call)
        await start(context, self._run_behind(context, step), step)

    def review_for(self, item: ToolApprovalItem) -> dict[str, Any] | None:
        if not isinstance(item.raw_item, ResponseFunctionToolCall):
            return None
        review: dict[str, Any] | None = self.gate.store.get(
            _review_key(step_for(call_of(item.raw_item)))
        )
        return review

    async def _admit_function(
        self, context: ToolContext[Any], agent: Agent[Any], tool: FunctionTool
    ) -> None:
        if context.tool_call is None:
            raise InputError(f"{tool.name} was started without a call")
        step = step_for(call_of(context.tool_call))
        # The calls of a turn start at once, and each may change the one snapshot.
        async with self._locks.setdefault(approvals_id(context), asyncio.Lock()):
            run = self._run_behind(context, step)
            item = approval_item(agent, tool, context.tool_call)
            if run.waits_for(step) and approval_status(context, item):
                await run.aresolve(Approve(), step)
                save_run(context, agent, run)
        if edit := next((each for each in run.edited if each.call_id == step.call_id), None):
            step = edit
            if objection := await use_edit(context, agent, tool, edit):
                raise await on_a_thread(run.refuse, edit.tool, edit.args, objection)
        await start(context, run, step)

    def _run_behind(self, context: RunContextWrapper[Any], call: Step | None = None) -> GatedRun:
        return saved_run(self.gate, context, call) or GatedRun(self.gate)

    async def _start_or_resume(
        self, context: RunContextWrapper[Any], agent: Agent[Any], runner: RunnerView
    ) -> GatedRun:
        made = [item.raw_item for item in runner.items if isinstance(item, ToolCallItem)]
        calls = _function_calls(agent, runner, made)
        thread = runner.config.group_id
        run = saved_run(self.gate, context, made=[call.step for call in calls], thread=thread)
        if run is None:
            return GatedRun(self.gate, thread=thread)
        for step, _, item in reversed(calls):
            if run.waits_for(step) and approval_status(context, item) is False:
                await run.aresolve(Decline(), step)
        return run

    def _can_hold(
        self, context: RunContextWrapper[Any], agent: Agent[Any], calls: list[FunctionCall]
    ) -> bool:
        """Whether the SDK would send these calls back, or pause for them, if asked to."""
        if self.gate.on_reject == "interrupt":  # It does not pause for a tool always approved.
            return not any(approval_status(context, call.item) for call in calls)
        behavior = agent.tool_use_behavior  # The feedback must not become the final output.
        if isinstance(behavior, dict):
            names = {name for _, tool, _ in calls for name in (tool.name, tool.qualified_name)}
            return names.isdisjoint(behavior["stop_at_tool_names"])
        return behavior == "run_llm_again"

    def _save_review(self, paused: Paused) -> None:
        """It holds the verifier's values, so it stays out of the saved run."""
        keys = list(map(_review_key, paused.calls))
        with (
            suppress(StoreError),
            self.gate.store.transaction(*keys, ttl=_REVIEW_KEPT_FOR, since=time.time()) as values,
        ):
            values.update(dict.fromkeys(keys, paused.review))


def _review_key(call: Step) -> str:
    return f"paused:{call_digest(Step(call.tool, {'id': call.call_id, 'args': call.args}))}"


def _function_calls(agent: Agent[Any], runner: RunnerView, items: list[Any]) -> list[FunctionCall]:
    """The calls to function tools, which include MCP tools and agents, but not handoffs."""
    tools, calls = function_tools(runner), []
    for item in items:
        if isinstance(item, ResponseFunctionToolCall) and (tool := tools.get(call_of(item).name)):
            step = step_for(call_of(item))
            calls.append(FunctionCall(step, tool, approval_item(agent, tool, item)))
    return calls
