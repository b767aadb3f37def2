"""What the gate needs from the agent's own tools."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

from pydantic_ai import RunContext, RunUsage, ToolCallPart, ToolReturn
from pydantic_ai.tool_manager import ToolManager

from spex_agents.plans.model import Step


def final_tools(ctx: RunContext[Any]) -> set[str]:
    """The output tools that only carry an answer. One that calls a function is an action."""
    names = set()
    for name, tool in (_manager(ctx).tools or {}).items():
        if tool.tool_def.kind == "output":
            toolset: Any = tool.toolset
            if toolset.processors[name]._function_schema is None:
                names.add(name)
    return names


def can_wait_for_approval(ctx: RunContext[Any], tool: str) -> bool:
    """An output tool or an external one ends the run, whatever waits beside it."""
    definition = _manager(ctx).get_tool_def(tool)
    return definition is not None and definition.kind in ("function", "unapproved")


async def run_read(ctx: RunContext[Any], step: Step) -> Any:
    """The tool gets the run's dependencies, but messages, usage and events of its own.

    No capability is called, so a read that asks for approval raises.
    """
    manager = _manager(ctx)
    apart = replace(
        ctx,
        usage=RunUsage(),
        messages=deepcopy(ctx.messages),
        retries={},
        pending_messages=[],
        _event_stream_buffer=[],
        _output_submitter=None,
    )
    reader = ToolManager(manager.toolset, ctx=apart, tools=manager.tools)
    call = ToolCallPart(step.tool, dict(step.args))
    result = await reader.handle_call(call, wrap_validation_errors=False)
    return result.return_value if isinstance(result, ToolReturn) else result


def _manager(ctx: RunContext[Any]) -> ToolManager[Any]:
    if ctx.tool_manager is None:
        raise RuntimeError("the run has not listed its tools")
    return ctx.tool_manager
