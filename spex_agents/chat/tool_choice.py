"""The `tool_choice` setting, read from the spelling of any provider."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

Mode: TypeAlias = Literal["auto", "required", "none"]

_MODES: dict[str, Mode] = {
    **dict.fromkeys(["auto", "AUTO", "VALIDATED"], "auto"),
    **dict.fromkeys(["required", "REQUIRED", "any", "ANY"], "required"),
    **dict.fromkeys(["none", "NONE"], "none"),
}
# Types of choice that name a tool of the client's. An "mcp" choice names a hosted one.
_NAMING_TYPES = (None, "function", "custom", "tool")
# Chat, Bedrock and Gemini put a choice's settings under one of these keys. The others are flat.
_NESTING_KEYS = (
    *("function", "custom", "tool", "allowed_tools"),
    *("function_calling_config", "functionCallingConfig"),
)
_LIST_KEYS = ("tools", "allowed_function_names", "allowedFunctionNames")


class ToolChoice(NamedTuple):
    """`names` are the only tools that may be called. None allows any."""

    mode: Mode = "auto"
    names: tuple[str, ...] | None = None


def read_tool_choice(choice: Any) -> ToolChoice:
    """A spelling that is not known, or the choice of a hosted tool, leaves the model free."""
    if choice is True:
        return ToolChoice("required")
    if choice and isinstance(choice, str):
        return ToolChoice(_MODES[choice]) if choice in _MODES else ToolChoice("required", (choice,))
    if choice and isinstance(choice, list | tuple):
        return ToolChoice("required", _names(choice))
    if not isinstance(choice, Mapping):
        return ToolChoice()
    if name := _name(choice):
        return ToolChoice("required", (name,))
    settings = _settings(choice)
    # Bedrock's mode is its one key, as in {"any": {}}.
    word = settings.get("mode") or settings.get("type") or next(iter(settings), None)
    listed = next((settings[key] for key in _LIST_KEYS if settings.get(key)), None)
    names = _names(listed) if isinstance(listed, list | tuple) else None
    return ToolChoice(_MODES.get(str(word), "auto"), names)


def forbids_parallel_calls(choice: Any) -> bool:
    """Anthropic keeps this setting inside `tool_choice`."""
    return isinstance(choice, Mapping) and choice.get("disable_parallel_tool_use") is True


def _settings(choice: Mapping[str, Any]) -> Mapping[str, Any]:
    nested = (choice.get(key) for key in _NESTING_KEYS)
    return next((each for each in nested if isinstance(each, Mapping)), choice)


def _name(tool: Any) -> str | None:
    if isinstance(tool, Mapping) and tool.get("type") in _NAMING_TYPES:
        tool = _settings(tool).get("name") or tool.get("toolName")
    return tool if isinstance(tool, str) else None


def _names(tools: Any) -> tuple[str, ...]:
    return tuple(filter(None, map(_name, tools)))
