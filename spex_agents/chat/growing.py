"""Work on a conversation that grows by a few messages a turn, done once for each message."""

from collections import deque
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import lru_cache
from itertools import compress, count
from operator import call, eq, is_not, itemgetter
from typing import Any, Generic, TypeAlias, TypeVar

from spex_agents.chat.conversation import (
    History,
    Message,
    count_instructions,
    delegated,
    message_fields,
    normalize_messages,
)
from spex_agents.recent import Recent

T = TypeVar("T")
Reader: TypeAlias = Callable[[Any], Any]

# Below this length, doing the work again is quicker than remembering it.
_LONG = 12
_REMEMBERED_CONVERSATIONS = 32
# Fields of a LangChain message that are never read. They may be new whenever the message is built
# again, and an artifact may be large or impossible to compare.
_UNREAD = ("id", "artifact", "response_metadata", "usage_metadata")


class _KnownConversation:
    """What has been read so far, with a copy of each source, since callers may edit it in place."""

    def __init__(self, instructions: list[Message]) -> None:
        self.history = History()
        self.copies: list[Any] = []
        self._openers: list[Reader] = []
        self._pickers: list[Reader] = []
        for message in instructions:
            self.history.add(message)

    def add(self, message: Any) -> None:
        opener, picker = _readers_for(message)
        self._openers.append(opener)
        self._pickers.append(picker)
        self.copies.append(deepcopy(picker(opener(message))))
        self.history.add(message)

    def opens(self, messages: list[Any]) -> bool:
        """Whether `messages` still begin with all that has been read, unchanged."""
        try:
            fields = map(call, self._pickers, map(call, self._openers, messages))
            are_equal = map(eq, fields, self.copies)
            return len(messages) >= len(self.copies) and all(are_equal)
        except (KeyError, TypeError):  # A message was replaced by one of another kind.
            return False


def _readers_for(message: Any) -> tuple[Reader, Reader]:
    """Two functions that, one after the other, give all that is ever read of such a message.

    They run for each message at each turn, and pydantic's attributes are slower than `vars`.
    """
    if not hasattr(message, "model_dump"):
        return _itself, _itself
    fields = vars(message)
    return vars, _langchain_picker(*fields) if "additional_kwargs" in fields else _itself


@lru_cache(maxsize=64)
def _langchain_picker(*fields: str) -> Reader:
    return itemgetter(*(name for name in fields if name not in _UNREAD))


def _read(message: Any) -> Any:
    opener, picker = _readers_for(message)
    return picker(opener(message))


def _itself(message: Any) -> Any:
    return message


class Conversations:
    """`normalize_messages` that reads only what was added to a conversation since the last turn.

    Messages that are unchanged come back as the very same objects, which `PerMessage` relies on.
    The system prompt is read anew each time, since many hold the time.
    """

    def __init__(self) -> None:
        self._known: Recent[tuple[int, int], _KnownConversation] = Recent(_REMEMBERED_CONVERSATIONS)
        self._delegated: LastTurn[tuple[str, list[Message]]] = LastTurn()

    def normalize(self, messages: Any) -> list[Message]:
        if not isinstance(messages, list) or len(messages) < _LONG:
            return normalize_messages(messages)
        try:
            return self._extend(messages)
        except Exception:  # Reading it all again names the message at fault, if there is one.
            return normalize_messages(messages)

    def delegated(self, messages: list[Message], words: str) -> list[Message]:
        """`delegated`, with the very same objects for as long as the user's words stay the same."""
        start = count_instructions(messages)
        dialogue = messages[start:]
        last, same = self._delegated.take(dialogue)
        marked = last[1][:same] if last and last[0] == words else []
        marked += delegated(dialogue[len(marked) :], words)
        self._delegated.keep(dialogue, (words, marked))
        return messages[:start] + marked

    def _extend(self, messages: list[Any]) -> list[Message]:
        start = count_instructions(map(message_fields, messages))
        instructions = normalize_messages(messages[:start])
        dialogue = messages[start:]
        key = len(instructions), hash(repr(list(map(_read, dialogue[:3]))))
        # Taken out while in use, so that two threads never extend the same history.
        known = self._known.pop(key)
        if known is None or not known.opens(dialogue):
            known = _KnownConversation(instructions)
        for message in dialogue[len(known.copies) :]:
            known.add(message)
        normalized = instructions + known.history.messages()[len(instructions) :]
        self._known.put(key, known)
        return normalized


def shared_length(
    first: Sequence[Any], second: Sequence[Any], differ: Callable[[Any, Any], bool]
) -> int:
    """How many items the two have in common at their start."""
    return next(compress(count(), map(differ, first, second)), min(len(first), len(second)))


class LastTurn(Generic[T]):
    """Keeps the work that was done on a long dialogue, for that dialogue's next turn.

    `copies` is how many pieces of work it keeps for one dialogue, for calls that run at once.
    """

    def __init__(self, copies: int = 1) -> None:
        self._copies = copies
        # By the id of the dialogue's first message.
        self._kept: Recent[int, deque[tuple[list[Message], T]]] = Recent(_REMEMBERED_CONVERSATIONS)

    def peek(self, messages: list[Message]) -> tuple[T | None, int]:
        """The work, and how many of these messages open the dialogue that it was done on."""
        return self._find(messages, itemgetter(-1))

    def take(self, messages: list[Message]) -> tuple[T | None, int]:
        """As `peek`, but no other thread finds the work until it is kept again."""
        return self._find(messages, deque.pop)

    def keep(self, messages: list[Message], work: T) -> None:
        if len(messages) >= _LONG:
            kept = self._kept.get_or_make(id(messages[0]), lambda: deque(maxlen=self._copies))
            kept.append((messages.copy(), work))

    def _find(self, messages: list[Message], pick: Callable[[Any], Any]) -> tuple[T | None, int]:
        try:
            seen, work = pick(self._kept.get(id(messages[0])) or deque())
        except IndexError:  # There is no message, or nothing is kept.
            return None, 0
        return work, shared_length(seen, messages, is_not)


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
