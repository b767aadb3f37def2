"""Joins the parts of one answer that a conversation lists as several messages."""

from typing import Any

from spex_agents.chat.conversation import is_item
from spex_agents.errors import PlanParseError
from spex_agents.plans.parse import parse_plan


def joined_items(plan: Any, message: dict[str, Any]) -> list[Any] | None:
    """The turn so far and this message as one list of Responses items, if that is what they are."""
    if isinstance(plan, list):
        return [*plan, message] if is_item(message) or message.get("type") == "message" else None
    if is_item(message) and plan.get("role") and not plan.get("tool_calls"):
        return [{**plan, "type": "message"}, message]
    return None


def joined_messages(first: Any, second: dict[str, Any]) -> dict[str, Any] | None:
    """Two messages are one answer if they share an id, or if both call with no result between."""
    if not isinstance(first, dict) or "content" not in first | second or "parts" in first | second:
        return None
    share_id = isinstance(first.get("id"), str) and first["id"] and first["id"] == second.get("id")
    if not share_id and not (_calls(first) and _calls(second)):
        return None
    try:
        parse_plan(first)
    except PlanParseError:
        return None  # Its fault, such as a cut, must keep its own row.
    content = _without_repeats(_blocks(first) + _blocks(second))
    calls = _without_repeats(_listed(first, "tool_calls") + _listed(second, "tool_calls"))
    whole = {**first, **second, "content": content}
    return {**whole, "tool_calls": calls} if calls else whole


def _listed(message: dict[str, Any], key: str) -> list[Any]:
    value = message.get(key)
    return value if isinstance(value, list) else [value] if value else []


def _blocks(message: dict[str, Any]) -> list[Any]:
    listed = _listed(message, "content")
    return [{"type": "text", "text": b} if isinstance(b, str) else b for b in listed]


def _calls(message: dict[str, Any]) -> bool:
    uses = (isinstance(b, dict) and b.get("type") == "tool_use" for b in _blocks(message))
    return bool(message.get("tool_calls")) or any(uses)


def _without_repeats(parts: list[Any]) -> list[Any]:
    """Only a call with the same id is a repeat. Without one it may be a second payment."""
    return [
        part
        for index, part in enumerate(parts)
        if not (isinstance(part, dict) and part.get("id") and part in parts[:index])
    ]
