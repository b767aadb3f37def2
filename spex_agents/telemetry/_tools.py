"""The names under which tools appear in traces and metrics."""

from spex_agents.gate.events import ToolUse

UNKNOWN_TOOL = "(unknown)"


def tool_names(tools: tuple[ToolUse, ...]) -> list[str]:
    """Each name once. One that no tool has is the model's own text, so it is not repeated."""
    return list(dict.fromkeys(tool.name if tool.offered else UNKNOWN_TOOL for tool in tools))
