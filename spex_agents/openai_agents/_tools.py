"""Changes to a guarded agent's own copy of a function tool or a custom tool."""

import inspect
import json
from contextlib import suppress
from functools import cache, wraps
from types import CellType, FunctionType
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

from spex_agents.errors import InputError, PlanRejected
from spex_agents.gate import Gate, GatedRun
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
    invoker: Any = tool.on_invoke_tool
    if hasattr(invoker, "_invoke_tool_impl"):
        invoker._invoke_tool_impl = _in_scope(invoker._invoke_tool_impl, tool, gate)
    else:
        tool.on_invoke_tool = _in_scope(invoker, tool, gate)
    _let_blocks_through(tool)


async def use_edit(
    context: ToolContext[Any], agent: Agent[Any], tool: FunctionTool, edit: Step
) -> str | None:
    """Makes the tool start with a person's arguments, or says why it cannot."""
    if not hasattr(tool.on_invoke_tool, "_invoke_tool_impl"):
        return "only a tool that the SDK has built can take a person's edit"
    context.tool_arguments = vars(context)[_EDIT] = json.dumps(edit.args, ensure_ascii=False)
    context._function_tool_arguments = None
    for guardrail in tool.tool_input_guardrails or ():  # They have seen only the model's.
        if (await guardrail.run(ToolInputGuardrailData(context, agent))).behavior[
            "type"
        ] != "allow":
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


def _let_blocks_through(tool: FunctionTool | CustomTool) -> None:
    """The SDK turns a tool's error into its output. A block in an inner agent must end the run."""
    invoker: Any = tool.on_invoke_tool
    if (report := getattr(invoker, "_on_handled_error", None)) is None:
        return

    def raise_or_report(tool: FunctionTool, error: Exception, *details: Any) -> None:
        if rejection := _rejection_behind(error):
            raise for_the_sdk(rejection)
        report(tool, error, *details)

    invoker._on_handled_error = raise_or_report


def point_at(tool: FunctionTool, guarded: Agent[Any]) -> None:
    """Makes an `as_tool` tool run this agent. The SDK holds the first one in a closure."""
    invoker: Any = tool.on_invoke_tool
    run = _rebound(getattr(invoker, "_invoke_tool_impl", None), tool._agent_instance, guarded)
    if run is None:
        raise InputError(
            f"tool {tool.name!r}: cannot guard the agent behind it; "
            "guard that agent first, as in guard(agent, verifier).as_tool(...)"
        )
    invoker._invoke_tool_impl, tool._agent_instance = run, guarded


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


def _rejection_behind(error: BaseException) -> PlanRejected | None:
    """A tool may raise its own error from the block."""
    cause: BaseException | None = error
    seen: set[int] = set()
    while cause is not None and not isinstance(cause, PlanRejected) and id(cause) not in seen:
        seen.add(id(cause))
        cause = cause.__cause__
    return cause if isinstance(cause, PlanRejected) else None


def _rebound(function: Any, old: object, new: object) -> FunctionType | None:
    """A copy of a function, decorated or not, that closes over `new`. None if it lacks `old`."""
    if not isinstance(function, FunctionType):
        return None
    if inner := getattr(function, "__wrapped__", None):
        old, new = inner, _rebound(inner, old, new)
    cells = function.__closure__ or ()
    if new is None or not any(_holds(cell, old) for cell in cells):
        return None
    closure = tuple(CellType(new) if _holds(cell, old) else cell for cell in cells)
    copy = FunctionType(function.__code__, function.__globals__, closure=closure)
    vars(copy).update(vars(function), **({"__wrapped__": new} if inner else {}))
    return copy


def _holds(cell: CellType, value: object) -> bool:
    with suppress(ValueError):  # The variable was never set.
        return cell.cell_contents is value
    return False
