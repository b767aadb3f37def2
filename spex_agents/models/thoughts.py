"""The reasoning in a model's reply, which that model wants back beside its calls' results."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from spex_agents.chat.conversation import Message

# The key of a `Thoughts` in a message of look-ahead. It is never logged.
THOUGHTS = "thoughts"
# In a written message, the blocks or items that go before its text and calls.
REASONING_BLOCKS = "reasoning_blocks"

_BLOCK_TYPES = ("thinking", "redacted_thinking", "reasoning", "reasoning_content")
_CHAT_FIELDS = ("reasoning_content", "reasoning_details", "thinking_blocks")


class Thoughts(NamedTuple):
    """They are sent to their `author` alone: any other model would refuse their signatures."""

    author: object
    fields: dict[str, Any]
    call_fields: Sequence[dict[str, Any]] = ()

    def added_to(self, message: Message) -> Message:
        calls = message.get("tool_calls", ())
        if calls and len(calls) == len(self.call_fields):
            signed = [call | own for call, own in zip(calls, self.call_fields, strict=True)]
            message = message | {"tool_calls": signed}
        return message | self.fields


def chat_thoughts(author: object, message: Message, takes_reasoning_content: bool) -> Thoughts:
    """Many servers write `reasoning_content` and refuse to read it."""
    names = _CHAT_FIELDS if takes_reasoning_content else _CHAT_FIELDS[1:]
    signatures = [
        {"extra_content": call["extra_content"]} if call.get("extra_content") else {}
        for call in message.get("tool_calls") or ()
    ]
    return Thoughts(author, {key: message[key] for key in names if message.get(key)}, signatures)


def block_thoughts(author: object, content: Iterable[Any], **fields: Any) -> Thoughts | None:
    """From Responses items, or the content of a LangChain message."""
    # An id binds OpenAI's item to the ids of the calls, which are not kept. Without its id, an item
    # is of use only if it carries its content.
    blocks = [
        {key: value for key, value in block.items() if key not in ("id", "status")}
        for block in content
        if isinstance(block, dict) and _is_reasoning(block)
        if not block.get("id") or block.get("encrypted_content")
    ]
    return Thoughts(author, {REASONING_BLOCKS: blocks, **fields}) if blocks else None


def _is_reasoning(block: dict[str, Any]) -> bool:
    """LangChain wraps what it has no name for, such as redacted thinking, under "value"."""
    inner = block.get("value")
    return (inner if isinstance(inner, dict) else block).get("type") in _BLOCK_TYPES
