"""Work on a conversation that grows by a few messages a turn, done once for each message."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import compress, count
from operator import is_not
from typing import Any, Generic, TypeVar

from spex_agents.chat.conversation import (
    History,
    Message,
    count_instructions,
    message_fields,
    normalize_messages,
)
from spex_agents.recent import Recent

T = TypeVar("T")

# Below this length, doing the work again is quicker than remembering it.
_LONG = 12
_REMEMBERED_CONVERSATIONS = 32
# All that is read of a LangChain message. Its artifact may be large, or impossible to compare.
_LANGCHAIN_FIELDS = (
    *("type", "role", "content", "name", "additional_kwargs"),
    *("tool_calls", "invalid_tool_calls", "tool_call_id"),
)


@dataclass(slots=True)
class _KnownConversation:
    history: History = field(default_factory=History)
    # Copies, since callers may edit a message in place.
    sources: list[Any] = field(default_factory=list)


class Conversations:
    """`normalize_messages` that reads only what was added to a conversation since the last turn.

    Messages that are unchanged come back as the very same objects, which `PerMessage` relies on.
    The system prompt is read anew each time, since many hold the time.
    """

    def __init__(self) -> None:
        self._known: Recent[tuple[int, int], _KnownConversation] = Recent(_REMEMBERED_CONVERSATIONS)

    def normalize(self, messages: Any) -> list[Message]:
        if not isinstance(messages, list) or len(messages) < _LONG:
            return normalize_messages(messages)
        try:
            return self._extend(messages)
        except Exception:  # Reading it all again names the message at fault, if there is one.
            return normalize_messages(messages)

    def _extend(self, messages: list[Any]) -> list[Message]:
        start = count_instructions(map(message_fields, messages))
        instructions = normalize_messages(messages[:start])
        sources = list(map(_what_is_read, messages[start:]))
        key = len(instructions), hash(repr(sources[:3]))
        # Taken out while in use, so that two threads never extend the same history.
        known = self._known.pop(key)
        if known is None or sources[: len(known.sources)] != known.sources:
            known = _KnownConversation()
            for message in instructions:
                known.history.add(message)
        added = len(known.sources)
        known.sources += deepcopy(sources[added:])
        for message in messages[start + added :]:
            known.history.add(message)
        normalized = instructions + known.history.messages()[len(instructions) :]
        self._known.put(key, known)
        return normalized


def _what_is_read(message: Any) -> Any:
    if type(message) is dict:
        return message
    fields = getattr(message, "__dict__", {})
    return [*map(fields.get, _LANGCHAIN_FIELDS)] if "additional_kwargs" in fields else message


class PerMessage(Generic[T]):
    """For each normalised message, a value that is remembered while the conversation grows.

    `work` gets the message, and the value of the one before it or None.
    """

    def __init__(self, work: Callable[[Message, T | None], T]) -> None:
        self._work = work
        self._known: Recent[int, tuple[list[Message], list[T]]] = Recent(_REMEMBERED_CONVERSATIONS)

    def of(self, messages: list[Message]) -> list[T]:
        if len(messages) < _LONG:
            return self._continued([], messages)
        # The entry holds the first message, so that no other object can take its id.
        seen, values = self._known.get(id(messages[0])) or ([], [])
        differing = compress(count(), map(is_not, seen, messages))
        same = next(differing, min(len(seen), len(messages)))
        values = self._continued(values[:same], messages[same:])
        self._known.put(id(messages[0]), (messages.copy(), values))
        return values

    def _continued(self, values: list[T], messages: list[Message]) -> list[T]:
        for message in messages:
            values.append(self._work(message, values[-1] if values else None))
        return values

    def of_parts(self, messages: list[Message]) -> tuple[list[T], list[T]]:
        """The values for the system prompt and for the dialogue, each worked out on its own."""
        start = count_instructions(messages)
        return self.of(messages[:start]), self.of(messages[start:])
