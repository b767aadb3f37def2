"""Changes to a guarded agent's own copy of a function tool or a custom tool."""

import inspect
import json
from functools import cache, wraps
from typing import Any

from agents import (
    Agent,
    AgentsException,
    CustomTool,
    FunctionTool,
    RunContextWrapper,
    ToolInputGuardrailData,
)
from agents.tool_context import ToolContext

from spex_agents.errors import PlanRejected
from spex_agents.gate import Gate, GatedRun
from spex_agents.openai_agents._compat import replace_arguments, wrap_invocation
from spex_agents.openai_agents._saved_runs import saved_run
from spex_agents.openai_agents._step import asked_before, open_steps
from spex_agents.plans.model import Step

_EDIT, _START = "_spex_edit", "_spex_start"


class RejectedInTool(PlanRejected, AgentsException):
    """The SDK wraps any error from a tool in `UserError`, unless it is one of the SDK's own."""


def for_the_sdk(rejection: PlanRejected) -> RejectedInTool:
    if isinstance(rejection, RejectedInTool):
        return rejection
    error = RejectedInTool(rejection.verdict)
    error.__cause__ = rejection
    return error


async def start(context: RunContextWrapper[Any], run: GatedRun, call: Step) -> None:
    """Spends the call's approval, and leaves it where the tool can give it back."""
    approval = await run.aadmit(call.tool, call.args)
    if run.gate.enforcing and isinstance(context, ToolContext):
        vars(context)[_START] = run, approval


def allow_for_inner_agents(tool: FunctionTool | CustomTool, gate: Gate) -> None:
    """Any such tool may run an agent, whose task is the model's words and not the user's."""
    wrap_invocation(tool, lambda invoke: _in_scope(invoke, tool, gate), _let_a_block_through)


async def use_edit(
    context: ToolContext[Any], agent: Agent[Any], tool: FunctionTool, edit: Step
) -> str | None:
    """Makes the tool start with a person's arguments, or says why it cannot."""
    vars(context)[_EDIT] = arguments = json.dumps(edit.args, ensure_ascii=False)
    if not replace_arguments(tool, context, arguments):
        return "only a tool that the SDK has built can take a person's edit"
    for guardrail in tool.tool_input_guardrails or ():  # They have seen only the model's.
        outcome = await guardrail.run(ToolInputGuardrailData(context, agent))
        if outcome.behavior["type"] != "allow":
            return "a guardrail of the tool stopped the person's edit"
    return None


def _in_scope(invoke: Any, tool: Any, gate: Gate) -> Any:
    @wraps(invoke)
    async def invoke_inside(context: Any, arguments: str) -> Any:
        asked, edit = asked_before(context), vars(context).pop(_EDIT, None)
        run, approval = vars(context).pop(_START, (None, None))
        run = run or (asked.run if asked else saved_run(gate, context) or GatedRun(gate))
        try:
            with run.tool_scope(asked.body["input"] if asked else context.turn_input):
                result = invoke(context, edit or arguments)
                result = await result if inspect.isawaitable(result) else result
        except Exception:
            await run.arelease(approval)
            raise
        # The history keeps the model's arguments, and the agent must not report those as done.
        if edit and isinstance(result, str) and tool.output_json_schema is None:
            return f"A person changed the arguments to {edit}. The result: {result}"
        return result

    return invoke_inside


def make_pausable(tool: FunctionTool) -> None:
    if not isinstance(tool, _Pausable):
        kind: type = type(tool)
        tool.__class__ = _pausable_kind(kind)


class _Pausable:
    """Needs approval in a paused step.

    A `needs_approval` function cannot do this: given one, the SDK also asks about every call whose
    arguments its validation changes.
    """

    @property
    def needs_approval(self) -> Any:
        return any(step.paused for step in open_steps()) or vars(self)["needs_approval"]

    @needs_approval.setter
    def needs_approval(self, value: Any) -> None:
        vars(self)["needs_approval"] = value


@cache
def _pausable_kind(kind: type) -> type[Any]:
    return type(kind.__name__, (_Pausable, kind), {})


def _let_a_block_through(error: BaseException | None) -> None:
    """A block in an inner agent must end the run, even if the tool raised its own error from it."""
    seen: set[int] = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, PlanRejected):
            raise for_the_sdk(error)
        seen.add(id(error))
        error = error.__cause__
