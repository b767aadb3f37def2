"""Every use of the Agents SDK's private names. `guard` checks that they are still there."""

import inspect
import weakref
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from traceback import walk_stack
from types import CellType, FrameType, FunctionType
from typing import Any, NamedTuple, Self

import agents
from agents import Agent, FunctionTool, Handoff, RunContextWrapper, ToolApprovalItem
from agents._tool_identity import get_function_tool_lookup_key_for_tool, has_mcp_approval_policy
from agents.run_internal.tool_execution import maybe_reset_tool_choice
from agents.run_internal.tool_use_tracker import AgentToolUseTracker
from agents.tool_context import ToolContext
from agents.util._approvals import evaluate_function_tool_approval
from openai.types.responses import ResponseFunctionToolCall

from spex_agents.errors import InputError

_RUNNER_FUNCTIONS = ("run_single_turn", "run_single_turn_streamed")
_RUNNERS_VARIABLES = (
    "context_wrapper server_conversation_tracker all_tools handoffs run_config tool_use_tracker "
    "prompt_config "
)

INTERNALS = {
    "agents.lifecycle:AgentHooksBase": "on_llm_start on_llm_end on_tool_start",
    "agents:Agent": "get_all_tools",
    "agents:FunctionTool": (
        "_agent_instance _is_agent_tool _tool_namespace _mcp_tool_binding _failure_error_function "
        "_use_default_failure_error_function needs_approval"
    ),
    "agents:Handoff": "_agent_ref",
    "agents:RunContextWrapper": "_approvals _bind_mcp_request",
    "agents:RunState": "_context _find_nested_approval_state",
    "agents:OpenAIChatCompletionsModel": "_fetch_response",
    "agents:OpenAIResponsesModel": "_fetch_response",
    "agents.tool:_FailureHandlingFunctionToolInvoker": "_invoke_tool_impl _on_handled_error",
    "agents.tool_context:ToolContext": "_function_tool_arguments",
    "agents.run_internal.run_loop:run_single_turn()": _RUNNERS_VARIABLES + "generated_items",
    "agents.run_internal.run_loop:run_single_turn_streamed()": _RUNNERS_VARIABLES
    + "streamed_result",
}


class RunnerView(NamedTuple):
    """`server_history` holds the request's settings that stand for the provider's own history."""

    tools: list[agents.Tool]
    handoffs: list[Handoff[Any, Any]]
    config: agents.RunConfig
    items: list[agents.RunItem]
    tool_use: AgentToolUseTracker
    server_history: dict[str, Any]

    @classmethod
    def of(cls, frame: FrameType) -> Self:
        names = frame.f_locals
        tracker, stream = names["server_conversation_tracker"], names.get("streamed_result")
        return cls(
            tools=names["all_tools"],
            handoffs=names["handoffs"],
            config=names["run_config"],
            items=names["generated_items"] if stream is None else stream.new_items,
            tool_use=names["tool_use_tracker"],
            server_history={
                "previous_response_id": tracker and tracker.previous_response_id,
                "conversation": tracker and tracker.conversation_id,
                "prompt": names["prompt_config"],
            },
        )

    def settings_of(self, agent: Agent[Any]) -> agents.ModelSettings:
        settings = agent.model_settings.resolve(self.config.model_settings)
        return maybe_reset_tool_choice(agent, self.tool_use, settings)


def runners_frame(context: RunContextWrapper[Any]) -> FrameType | None:
    """Hooks are not given the tools, the run's settings or `previous_response_id`.

    Without the last, a part of a conversation looks like the whole. So they are read from the
    variables of the runner's own function, which is on the stack as it lists the agent's tools.
    """
    stack = walk_stack(inspect.currentframe())
    frames = (frame for frame, _ in stack if frame.f_code.co_name in _RUNNER_FUNCTIONS)
    return next((each for each in frames if each.f_locals.get("context_wrapper") is context), None)


def wrap_fetches(wrap: Callable[[Any], Any]) -> None:
    """Wraps the one method through which each of the two OpenAI models gets its answers."""
    for model in (agents.OpenAIChatCompletionsModel, agents.OpenAIResponsesModel):
        model._fetch_response = wrap(model._fetch_response)  # type: ignore[method-assign]


def approvals_id(context: RunContextWrapper[Any]) -> int:
    """The same for a run's context and for those of its tools."""
    return id(context._approvals)


def owner_of(
    state: agents.RunState[Any, Any], item: ToolApprovalItem
) -> tuple[RunContextWrapper[Any] | None, ToolApprovalItem]:
    """The context of the run that paused for this call, perhaps an inner one, and its own item."""
    while nested := state._find_nested_approval_state(item):
        state, item = nested
    return state._context, item


def approval_item(
    agent: Agent[Any], tool: FunctionTool, item: ResponseFunctionToolCall
) -> ToolApprovalItem:
    key = get_function_tool_lookup_key_for_tool(tool)
    return ToolApprovalItem(agent, item, tool.name, tool_lookup_key=key)


def send_back(
    context: RunContextWrapper[Any], tool: FunctionTool, item: ToolApprovalItem, feedback: str
) -> None:
    """The SDK gives a rejected call this message as its result."""
    if has_mcp_approval_policy(tool._mcp_tool_binding):
        context._bind_mcp_request(item)
    context.reject_tool(item, rejection_message=feedback)


def namespace_of(tool: FunctionTool) -> str | None:
    return tool._tool_namespace


def raising_copy(tool: FunctionTool) -> FunctionTool:
    """One that does not turn its errors into a result."""
    tool = copy(tool)
    tool._use_default_failure_error_function, tool._failure_error_function = False, None
    return tool


async def is_plain_call(tool: FunctionTool, context: ToolContext[Any]) -> bool:
    """Whether it needs no approval, and runs no agent."""
    call = context.tool_arguments, context.tool_call_id
    approval = await evaluate_function_tool_approval(tool, context, *call)
    return approval.outcome == "invoke" and not tool._is_agent_tool


def replace_arguments(tool: FunctionTool, context: ToolContext[Any], arguments: str) -> bool:
    """False for a tool that the SDK has not built."""
    context.tool_arguments, context._function_tool_arguments = arguments, None
    return hasattr(tool.on_invoke_tool, "_invoke_tool_impl")


def wrap_invocation(
    tool: FunctionTool | agents.CustomTool,
    wrap: Callable[[Any], Any],
    on_error: Callable[[Exception], None],
) -> None:
    """`on_error` sees an error that the SDK is about to turn into a result, and may raise."""
    invoker: Any = tool.on_invoke_tool
    if not hasattr(invoker, "_invoke_tool_impl"):
        tool.on_invoke_tool = wrap(invoker)
        return
    report = invoker._on_handled_error

    def see_and_report(tool: FunctionTool, error: Exception, *details: Any) -> None:
        on_error(error)
        report(tool, error, *details)

    invoker._invoke_tool_impl = wrap(invoker._invoke_tool_impl)
    invoker._on_handled_error = see_and_report


def redirect_handoff(handoff: Handoff[Any, Any], guarded: Callable[[Any], Any]) -> None:
    """A saved run finds its current agent through this reference."""
    if handoff._agent_ref and isinstance(target := handoff._agent_ref(), Agent):
        handoff._agent_ref = weakref.ref(guarded(target))


def redirect_tool(tool: FunctionTool, guarded: Callable[[Any], Any]) -> None:
    """Makes an `as_tool` tool run its agent's guarded form. The SDK holds it in a closure."""
    if (old := tool._agent_instance) is None or (new := guarded(old)) is old:
        return
    invoker: Any = tool.on_invoke_tool
    if (run := _rebound(getattr(invoker, "_invoke_tool_impl", None), old, new)) is None:
        raise InputError(
            f"tool {tool.name!r}: cannot guard the agent behind it; "
            "guard that agent first, as in guard(agent, verifier).as_tool(...)"
        )
    invoker._invoke_tool_impl, tool._agent_instance = run, new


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
