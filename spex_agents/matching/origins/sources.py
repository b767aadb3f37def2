"""Who gave a value: the system prompt, the user, or a tool."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal
from urllib.parse import unquote

from spex_agents.chat.conversation import Message, own_words
from spex_agents.matching.origins.search import Sought, Wanted

_ASKS = re.compile(r"[?\uff1f\u061f](?!\w+=)|\bconfirm\b", re.IGNORECASE)
_DECLINES = re.compile(
    r"\W*(?:no(?! (?:problem|worries))|nope|not|never|don['’]?t|do not|stop|wait|wrong)\b",
    re.IGNORECASE,
)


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
    """Each message that gives the value, in order."""
    return (origin for _, origin in origins_of_each(Wanted([sought]), messages))


def origins_of_each(wanted: Wanted, messages: Sequence[Message]) -> Iterator[tuple[Sought, Origin]]:
    """Each value with each message that gives it, until the caller has left none in `wanted`.

    Once the model has passed the value to a tool, no result gives it any more. The result may only
    repeat it, and the model could make any value look known by storing it and reading it back.
    """
    passed: set[Sought] = set()
    for index, message in enumerate(messages):
        role = message.get("role")
        if not wanted.left:
            return
        if role == "assistant":
            for arguments in _passed_to_tools(messages, index):
                passed.update(wanted.found_in(arguments, as_arguments=True))
                if "%" in arguments:
                    passed.update(wanted.found_in(unquote(arguments), as_arguments=True))
        elif role == "tool":
            if found := [one for one in wanted.found_in(own_words(message)) if one not in passed]:
                origin = Origin("tool", index, _tool_behind(messages, index))
                yield from ((one, origin) for one in found)
        elif role in ("user", "system", "developer"):
            origin = Origin("user" if role == "user" else "system", index)
            yield from ((one, origin) for one in wanted.found_in(own_words(message)))


def answered_questions(messages: Sequence[Message]) -> list[int]:
    """The index of each question of the agent's that the user answered next."""
    return [
        index
        for index, (asked, answer) in enumerate(pairwise(messages))
        if (asked.get("role"), answer.get("role")) == ("assistant", "user")
        and _ASKS.search(own_words(asked))
        and _is_typed(answer)
    ]


def confirmed_texts(messages: Sequence[Message]) -> Iterator[str]:
    """The answered questions, but for those that the user turned down."""
    for index in answered_questions(messages):
        if not _DECLINES.match(own_words(messages[index + 1])):
            yield own_words(messages[index])


def _is_typed(message: Message) -> bool:
    """False for a subagent's "user": its own words are the real user's, from elsewhere."""
    words = own_words(message).split()
    sent = own_words({"content": message.get("content")})
    return bool(words) and set(words) <= set(sent.split()) | set(re.split(r"[\s<>]", sent))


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
