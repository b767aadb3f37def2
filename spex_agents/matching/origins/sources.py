"""Who gave a value: the system prompt, the user, or a tool."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from spex_agents.chat.conversation import Message, own_words
from spex_agents.matching.origins.search import Sought
from spex_agents.matching.text import SKELETONS


@dataclass(frozen=True, slots=True)
class Origin:
    """`message` is an index into the request's messages. A result may not name its `tool`."""

    source: Literal["system", "user", "tool"]
    message: int
    tool: str | None = None

    def __str__(self) -> str:
        if self.source == "tool":
            return f"the result of {self.tool}" if self.tool else "a tool's result"
        return "the user" if self.source == "user" else "the system prompt"

    def to_json(self) -> dict[str, Any]:
        return {"source": self.source, "tool": self.tool, "message": self.message}


def origins_of(sought: Sought, messages: Sequence[Message]) -> Iterator[Origin]:
    """Each message that gives the value, in order.

    Once the model has passed the value to a tool, no result gives it any more. The result may only
    repeat it, and the model could make any value look known by storing it and reading it back.
    """
    skeleton, was_passed = sought.skeleton, False

    def holds(text: str) -> bool:
        return skeleton in SKELETONS[text] and sought.is_in(text)

    for index, message in enumerate(messages):
        role = message.get("role")
        if role == "assistant":
            passed = () if was_passed else _passed_to_tools(messages, index)
            was_passed = was_passed or any(map(sought.may_come_back_from, passed))
        elif role == "tool":
            if not was_passed and holds(own_words(message)):
                yield Origin("tool", index, _tool_behind(messages, index))
        elif role in ("user", "system", "developer") and holds(own_words(message)):
            yield Origin("user" if role == "user" else "system", index)


def _passed_to_tools(messages: Sequence[Message], index: int) -> list[str]:
    if calls := messages[index].get("tool_calls"):
        return [
            call["custom"]["input"] if "custom" in call else call["function"]["arguments"]
            for call in calls
        ]
    # A result with no call before it answers a call that was written as text.
    is_answered = index + 1 < len(messages) and messages[index + 1].get("role") == "tool"
    return [own_words(messages[index])] if is_answered else []


def _tool_behind(messages: Sequence[Message], index: int) -> str | None:
    """By the nearest call with the result's id, since some providers use an id again."""
    result = messages[index]
    if call_id := result.get("tool_call_id"):
        for earlier in range(index - 1, -1, -1):
            names = {
                (call.get("custom") or call["function"])["name"]
                for call in messages[earlier].get("tool_calls") or ()
                if call.get("id") == call_id
            }
            if names:
                return names.pop() if len(names) == 1 else None
    return result.get("name")
