"""Anthropic's client tools as plain functions.

The client runs these tools, but their definitions have no schema, since Claude is trained on them.
Any other model must be told the arguments, or it could not write the same call.
"""

import re
from collections.abc import Mapping
from typing import Any

_TYPE = re.compile(r"(bash|text_editor|memory|wait|computer|browser)(_toolset)?_(\d{8})")

_TEXT = {"type": "string"}
_WHOLE = {"type": "integer"}
_NUMBER = {"type": "number"}
_TEXTS = {"type": "array", "items": _TEXT}


def _one_of(*values: str) -> dict[str, Any]:
    return {"type": "string", "enum": list(values)}


def _numbers(meaning: str) -> dict[str, Any]:
    return {"type": "array", "items": _WHOLE, "description": meaning}


def _object(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties}


_FILE_COMMANDS = ("view", "create", "str_replace", "insert")
_FILE_ARGUMENTS = {
    "path": _TEXT,
    "view_range": _numbers("For view: the first and the last line"),
    "file_text": _TEXT | {"description": "For create"},
    "old_str": _TEXT | {"description": "For str_replace"},
    "new_str": _TEXT | {"description": "For str_replace"},
    "insert_line": _WHOLE | {"description": "For insert: the line after which the text goes"},
    "insert_text": _TEXT | {"description": "For insert"},
}
# Until this version the editor could undo, and took the text to insert as `new_str`.
_EDITOR_WITHOUT_UNDO = "20250429"
_FIRST_EDITOR = {name: each for name, each in _FILE_ARGUMENTS.items() if name != "insert_text"} | {
    "command": _one_of(*_FILE_COMMANDS, "undo_edit"),
    "new_str": _TEXT | {"description": "For str_replace and insert"},
}

_CLICKS = ("left_click", "right_click", "middle_click", "double_click", "triple_click")
_SCROLL = {"scroll_direction": _one_of("up", "down", "left", "right"), "scroll_amount": _WHOLE}
_KEYBOARD: dict[str, dict[str, Any]] = {
    "type": {"text": _TEXT},
    "key": {"text": _TEXT, "repeat": _WHOLE},
    "hold_key": {"text": _TEXT, "duration": _NUMBER},
}
_VIEW: dict[str, dict[str, Any]] = {
    "screenshot": {},
    "zoom": {"region": _numbers("x0, y0, x1, y1")},
    "wait": {"duration": _NUMBER},
}
_POINT = {"coordinate": _numbers("x, y")}
_COMPUTER_ACTIONS: dict[str, dict[str, Any]] = {
    **dict.fromkeys(_CLICKS, _POINT | {"text": _TEXT}),
    **{action: {} for action in ("left_mouse_down", "left_mouse_up", "cursor_position")},
    "left_click_drag": _POINT | {"start_coordinate": _numbers("x, y"), "text": _TEXT},
    "mouse_move": _POINT,
    "scroll": _POINT | _SCROLL | {"text": _TEXT},
    **_KEYBOARD,
    **_VIEW,
}
_PLACE = _object(type=_one_of("coordinate", "ref"), x=_WHOLE, y=_WHOLE, ref=_TEXT)
_TARGET = {"target": _PLACE}
_TAB = {"tab_id": _TEXT}
_ACTIONS_IN_A_TAB: dict[str, dict[str, Any]] = {
    **dict.fromkeys(_CLICKS, _TARGET | {"modifiers": _TEXT}),
    **dict.fromkeys(["left_mouse_down", "left_mouse_up", "mouse_move", "hover"], _TARGET),
    **dict.fromkeys(["get_page_text", "read_console", "read_network"], _TAB),
    **dict.fromkeys(["switch_tab", "close_tab"], _TAB),
    "left_click_drag": _TARGET | {"from": _PLACE},
    "scroll": _TARGET | _SCROLL,
    "scroll_to": _TARGET,
    "navigate": {"url": _TEXT},
    "find": {"query": _TEXT},
    "read_page": {"depth": _WHOLE, "filter": _one_of("all", "interactive"), "ref": _TEXT},
    "form_input": _TARGET | {"value": {"anyOf": [_TEXT, _NUMBER, {"type": "boolean"}]}},
    "file_upload": _TARGET | {"paths": _TEXTS, "document_ids": _TEXTS},
    "javascript_exec": {"text": _TEXT},
    **_KEYBOARD,
    **_VIEW,
}
_BROWSER_ACTIONS: dict[str, dict[str, Any]] = {
    **{action: arguments | _TAB for action, arguments in _ACTIONS_IN_A_TAB.items()},
    "new_tab": {},
    "list_tabs": {},
}
_TOOLSETS = {"computer": _COMPUTER_ACTIONS, "browser": _BROWSER_ACTIONS}


def _as_one_tool(actions: dict[str, dict[str, Any]]) -> dict[str, Any]:
    arguments = {name: schema for each in actions.values() for name, schema in each.items()}
    return {"action": _one_of(*actions), **arguments}


_TOOLS: dict[str, tuple[str, dict[str, Any]]] = {
    "bash": (
        "Run a command in a bash shell that keeps its state, or restart the shell.",
        {"command": _TEXT, "restart": {"type": "boolean"}},
    ),
    "text_editor": (
        "View, create and edit files.",
        {"command": _one_of(*_FILE_COMMANDS), **_FILE_ARGUMENTS},
    ),
    "memory": (
        "Read and keep notes, as files under /memories, that outlast this conversation.",
        {"command": _one_of(*_FILE_COMMANDS, "delete", "rename"), **_FILE_ARGUMENTS}
        | dict.fromkeys(["old_path", "new_path"], _TEXT | {"description": "For rename"}),
    ),
    "wait": ("Wait until a running tool call has a result.", {"timeout_seconds": _NUMBER}),
    "computer": ("Use a computer's screen, mouse and keyboard.", _as_one_tool(_COMPUTER_ACTIONS)),
    "browser": ("Use a web browser.", _as_one_tool(_BROWSER_ACTIONS)),
}


def as_functions(tool: Mapping[str, Any]) -> list[dict[str, Any]]:
    """One function for a client tool, one for each action of a toolset, and none for any other."""
    if not (known := _TYPE.fullmatch(str(tool.get("type")))):
        return []
    family, is_toolset, version = known.groups()
    description, arguments = _TOOLS[family]
    if is_toolset:
        configs = tool.get("configs") or {}
        return [
            _function(action, f"The {family}'s {action} action.", arguments)
            for action, arguments in _TOOLSETS.get(family, {}).items()
            if (configs.get(action) or {}).get("enabled") is not False
        ]
    if family == "text_editor" and version < _EDITOR_WITHOUT_UNDO:
        arguments = _FIRST_EDITOR
    if width := tool.get("display_width_px"):
        description += f" The screen has {width} by {tool.get('display_height_px')} pixels."
    return [_function(tool.get("name") or family, description, arguments)]


def _function(name: str, description: str, arguments: dict[str, Any]) -> dict[str, Any]:
    return {"name": name, "description": description, "parameters": _object(**arguments)}
