"""What MCP servers say of their tools. It is logged for `draft-policy`, and decides nothing."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from spex_agents.chat.request import Request
from spex_agents.plans.model import Plan

Annotations: TypeAlias = dict[str, dict[str, bool]]

_HINTS = {
    "readOnlyHint": "read_only_hint",
    "destructiveHint": "destructive_hint",
    "openWorldHint": "open_world_hint",
}
# Where MCP itself and each framework keep them.
_PLACES = (
    ("annotations",),
    ("function", "annotations"),
    ("metadata",),
    ("metadata", "annotations"),
    ("metadata", "mcp", "tool", "annotations"),
)


def annotations_to_log(tools: Iterable[Any], request: Request, plan: Plan) -> Annotations:
    """By name. A tool is a definition or a framework's object.

    To keep the log small, a turn that follows a tool's result has only those of its own calls.
    """
    follows_result = bool(request.messages) and request.messages[-1]["role"] == "tool"
    called = {step.tool for step in plan.steps}
    found: Annotations = {}
    for tool in tools:
        name = _at(tool, "name") or _at(tool, "function", "name")
        if not isinstance(name, str) or (follows_result and name not in called):
            continue
        for given in filter(None, (_at(tool, *place) for place in _PLACES)):
            for hint, in_python in _HINTS.items():
                # An object that has both names warns when the older one is read.
                names = given if isinstance(given, Mapping) else dir(given)
                value = _at(given, in_python if in_python in names else hint)
                if isinstance(value, bool):
                    found.setdefault(name, {})[hint] = value
    return found


def _at(value: Any, *path: str) -> Any:
    for name in path:
        if value is not None:
            value = value.get(name) if isinstance(value, Mapping) else getattr(value, name, None)
    return value
