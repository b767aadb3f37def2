"""Koog traces each call as a message of its own, whose content is the call as JSON."""

from typing import Any

from spex_agents.errors import InputError
from spex_agents.logs.payloads.values import unwrap_json


def joined_answer(messages: list[Any]) -> list[Any]:
    """The messages of one answer as a single message. Any other list stays as it is."""
    calls = [*map(_calls_in, messages)]
    if not any(calls) or not all(map(_is_plain, messages)):
        return messages
    texts = [m.get("content") for m, made in zip(messages, calls, strict=True) if not made]
    if not all(isinstance(text, str) and not text.startswith('[{"function"') for text in texts):
        raise InputError("one of its messages is neither text nor a whole call")
    endings = [m["finish_reason"] for m in messages if m.get("finish_reason")]
    unusual = [ending for ending in endings if ending not in ("stop", "tool_calls")]
    answer = {"role": "assistant", "content": "\n".join(texts)}
    listed = [call for made in calls for call in made]
    return [{**answer, "tool_calls": listed, "finish_reason": next(iter(unusual), "tool_calls")}]


def with_native_calls(messages: list[Any]) -> list[Any]:
    """In a request such a message has the role "tool" or "assistant", and its result follows."""
    restored: list[Any] = []
    run: list[Any] = []
    for message in messages:
        if _calls_in(message):
            run.append(message)
            continue
        if run and isinstance(message, dict) and message.get("role") == "tool":
            calls = [call for member in run for call in _calls_in(member)]
            run = [{"role": "assistant", "content": None, "tool_calls": calls}]
        restored += [*run, message]
        run = []
    return restored + run


def _is_plain(message: Any) -> bool:
    if not isinstance(message, dict) or message.get("role") not in ("assistant", "tool"):
        return False
    return not (message.get("tool_calls") or message.get("tool_call_id"))


def _calls_in(message: Any) -> list[dict[str, Any]]:
    content = message.get("content") if _is_plain(message) else None
    if isinstance(content, str) and '"function"' in content[:200]:
        try:
            content = unwrap_json(content)
        except InputError:
            return []
    if isinstance(content, list) and all(map(_is_call, content)):
        return content
    return []


def _is_call(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() == {"function", "id", "type"}
