"""What MCP servers say of their tools. It is logged for `draft-policy`, and decides nothing."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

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


def annotations_in(tools: Iterable[Any]) -> Annotations:
    """By the tool's name. A tool is a definition or a framework's object."""
    found: Annotations = {}
    for tool in tools:
        name = _at(tool, "name") or _at(tool, "function", "name")
        for given in filter(None, (_at(tool, *place) for place in _PLACES)):
            for hint, in_python in _HINTS.items():
                for value in (_at(given, hint), _at(given, in_python)):
                    if isinstance(value, bool) and isinstance(name, str):
                        found.setdefault(name, {})[hint] = value
    return found


def _at(value: Any, *path: str) -> Any:
    for name in path:
        if value is not None:
            value = value.get(name) if isinstance(value, Mapping) else getattr(value, name, None)
    return value
