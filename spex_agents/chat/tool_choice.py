"""The `tool_choice` setting, in the spelling of any provider."""

from typing import Any


def chosen_function(tool_choice: Any) -> str | None:
    """The function that a `tool_choice` forces, in the spelling of any provider."""
    if isinstance(tool_choice, dict):
        name = tool_choice.get("function", tool_choice).get("name")
        return name if isinstance(name, str) else None
    if isinstance(tool_choice, str) and tool_choice not in ("auto", "none", "required", "any"):
        return tool_choice
    return None


def chat_tool_choice(tool_choice: Any) -> Any:
    """A `tool_choice` as OpenAI Chat Completions spells it."""
    if name := chosen_function(tool_choice):
        return {"type": "function", "function": {"name": name}}
    if isinstance(tool_choice, dict) and tool_choice.get("type") in ("auto", "none", "any"):
        tool_choice = tool_choice["type"]
    return "required" if tool_choice in ("any", True) else tool_choice
