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
# Fields of a LangChain message that are never read. An id is new whenever a message is built
# again, and an artifact may be large or impossible to compare.
_IGNORED = ("id", "artifact")
_NOT_COPIED = ("response_metadata", "usage_metadata")


@dataclass(slots=True)
class _KnownConversation:
    history: History = field(default_factory=History)
    snapshots: list[Any] = field(default_factory=list)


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
        dialogue = messages[start:]
        key = len(instructions), hash(repr(list(map(_snapshot, dialogue[:3]))))
        # Taken out while in use, so that two threads never extend the same history.
        known = self._known.pop(key)
        if known is None or not _starts_with(dialogue, known.snapshots):
            known = _KnownConversation()
            for message in instructions:
                known.history.add(message)
        for message in dialogue[len(known.snapshots) :]:
            known.snapshots.append(_snapshot(message))
            known.history.add(message)
        normalized = instructions + known.history.messages()[len(instructions) :]
        self._known.put(key, known)
        return normalized


class _Anything:
    def __eq__(self, other: object) -> bool:
        return True

    def __repr__(self) -> str:
        return "..."


_ANYTHING = _Anything()


def _snapshot(message: Any) -> Any:
    """A copy of a message's fields, since callers may edit the message in place."""
    if not hasattr(message, "model_dump"):
        return deepcopy(message)
    fields = vars(message)
    if "additional_kwargs" not in fields:
        return deepcopy(fields)
    unread = {name: fields[name] for name in _NOT_COPIED if name in fields}
    unread |= {name: _ANYTHING for name in _IGNORED if fields.get(name) is not None}
    return {name: deepcopy(fields[name]) for name in fields if name not in unread} | unread


def _starts_with(messages: list[Any], snapshots: list[Any]) -> bool:
    """Runs over the whole history at every turn, so it builds nothing for each message."""
    start = messages[: len(snapshots)]
    models = {kind for kind in set(map(type, start)) if hasattr(kind, "model_dump")}
    return snapshots == [each.__dict__ if type(each) in models else each for each in start]


class LastTurn(Generic[T]):
    """Keeps the work that was done on a long dialogue, for that dialogue's next turn."""

    def __init__(self) -> None:
        self._kept: Recent[int, tuple[list[Message], T]] = Recent(_REMEMBERED_CONVERSATIONS)

    def peek(self, messages: list[Message]) -> tuple[T | None, int]:
        """The work, and how many of these messages open the dialogue that it was done on."""
        return _overlap(self._kept.get(id(messages[0])) if messages else None, messages)

    def take(self, messages: list[Message]) -> tuple[T | None, int]:
        """As `peek`, but no other thread finds the work until it is kept again."""
        return _overlap(self._kept.pop(id(messages[0])) if messages else None, messages)

    def keep(self, messages: list[Message], work: T) -> None:
        if len(messages) >= _LONG:
            # The entry holds the first message, so that no other object can take its id.
            self._kept.put(id(messages[0]), (messages.copy(), work))


def _overlap(kept: tuple[list[Message], T] | None, messages: list[Message]) -> tuple[T | None, int]:
    if kept is None:
        return None, 0
    seen, work = kept
    differing = compress(count(), map(is_not, seen, messages))
    return work, next(differing, min(len(seen), len(messages)))


class PerMessage(Generic[T]):
    """For each normalised message, a value that is remembered while the conversation grows.

    `work` gets the message, and the value of the one before it or None.
    """

    def __init__(self, work: Callable[[Message, T | None], T]) -> None:
        self._work = work
        self._last: LastTurn[list[T]] = LastTurn()

    def of(self, messages: list[Message]) -> list[T]:
        known, same = self._last.peek(messages)
        values = known[:same] if known else []
        for message in messages[same:]:
            values.append(self._work(message, values[-1] if values else None))
        self._last.keep(messages, values)
        return values

    def of_parts(self, messages: list[Message]) -> tuple[list[T], list[T]]:
        """The values for the system prompt and for the dialogue, each worked out on its own."""
        start = count_instructions(messages)
        return self.of(messages[:start]), self.of(messages[start:])
