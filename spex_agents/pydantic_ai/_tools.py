"""What the gate needs from the agent's own tools."""

from typing import Any

from pydantic_ai import RunContext, ToolCallPart, ToolReturn
from pydantic_ai.tool_manager import ToolManager

from spex_agents.plans.model import Step
from spex_agents.pydantic_ai._compat import apart_from_the_run, calls_a_function


def final_tools(ctx: RunContext[Any]) -> set[str]:
    """The output tools that only carry an answer. One that calls a function is an action."""
    tools = (_manager(ctx).tools or {}).items()
    outputs = ((name, tool) for name, tool in tools if tool.tool_def.kind == "output")
    return {name for name, tool in outputs if not calls_a_function(tool.toolset, name)}


def can_wait_for_approval(ctx: RunContext[Any], tool: str) -> bool:
    """An output tool or an external one ends the run, whatever waits beside it."""
    definition = _manager(ctx).get_tool_def(tool)
    return definition is not None and definition.kind in ("function", "unapproved")


async def run_read(ctx: RunContext[Any], step: Step) -> Any:
    """No capability is called, so a read that asks for approval raises."""
    manager = _manager(ctx)
    reader = ToolManager(manager.toolset, ctx=apart_from_the_run(ctx), tools=manager.tools)
    call = ToolCallPart(step.tool, dict(step.args))
    result = await reader.handle_call(call, wrap_validation_errors=False)
    return result.return_value if isinstance(result, ToolReturn) else result


def _manager(ctx: RunContext[Any]) -> ToolManager[Any]:
    if ctx.tool_manager is None:
        raise RuntimeError("the run has not listed its tools")
    return ctx.tool_manager
