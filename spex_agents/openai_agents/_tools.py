"""Changes to a guarded agent's own copy of a function tool."""

import inspect
from contextlib import suppress
from functools import cache, partial, wraps
from types import CellType, FunctionType
from typing import Any

from agents import Agent, FunctionTool

from spex_agents.errors import InputError, PlanRejected
from spex_agents.gate.scopes import inside_a_tool
from spex_agents.openai_agents._errors import for_the_sdk
from spex_agents.openai_agents._step import open_steps, users_words


def allow_for_inner_agents(tool: FunctionTool) -> None:
    """Any function tool may run an agent, whose task is the model's words and not the user's."""
    invoker: Any = tool.on_invoke_tool
    if hasattr(invoker, "_invoke_tool_impl"):
        invoker._invoke_tool_impl = _with_users_words(invoker._invoke_tool_impl)
    elif inspect.isroutine(invoker):
        tool.on_invoke_tool = _with_users_words(invoker)
    _let_blocks_through(tool)


def _with_users_words(invoke: Any) -> Any:
    @wraps(invoke)
    async def invoke_inside(context: Any, arguments: str) -> Any:
        with inside_a_tool(partial(users_words, open_steps(), context)):
            return await invoke(context, arguments)

    return invoke_inside


def _let_blocks_through(tool: FunctionTool) -> None:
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
