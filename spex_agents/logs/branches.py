"""A conversation stored as a tree of lines. A line's history is the path from its root."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import Any, NamedTuple

from spex_agents.chat.conversation import Message, normalize_messages
from spex_agents.errors import InputError
from spex_agents.records.documents import Document


class Entry:
    """A part of the history: a prompt, or an answer with the results of its calls.

    Every later turn shares its messages, so they are converted once.
    """

    def __init__(self, sources: list[dict[str, Any]]) -> None:
        self.sources = sources
        self._messages: list[Message] | None = None

    def add(self, source: dict[str, Any]) -> None:
        self.sources.append(source)
        self.mark_changed()

    def mark_changed(self) -> None:
        self._messages = None

    def messages(self) -> list[Message]:
        if self._messages is None:
            self._messages = normalize_messages(self.sources)
        return self._messages


class Setup(NamedTuple):
    """The system prompt and the tools, as far as the transcript has recorded them."""

    system: str = ""
    tools: tuple[dict[str, Any], ...] = ()
    loaded_tools: tuple[dict[str, Any], ...] = ()


@dataclass(eq=False, slots=True)
class TreeLine:
    """Several lines may share an entry. `is_lost` marks a line that is missing or unreadable."""

    parent: "TreeLine | None" = None
    entries: list[Entry] = field(default_factory=list)
    is_lost: bool = False
    setup: Setup = field(default_factory=Setup)


class EarlyLines:
    """Holds each line that was written before its parent, until the parent comes."""

    def __init__(self) -> None:
        self._lines: dict[int, tuple[str, Document]] = {}
        self._children: dict[str, list[int]] = {}
        self._ready: list[tuple[int, Document]] = []
        self._numbers = count()

    def hold(self, line: Document, parent: str) -> None:
        number = next(self._numbers)
        self._lines[number] = parent, line
        self._children.setdefault(parent, []).append(number)

    def release(self, parent: str) -> None:
        for number in self._children.pop(parent, ()):
            heappush(self._ready, (number, self._lines.pop(number)[1]))

    def next_ready(self, most_held: int) -> Document | None:
        """In the order of the file. Past `most_held`, the oldest line goes without its parent."""
        if not self._ready and len(self._lines) > most_held:
            self.release(next(iter(self._lines.values()))[0])
        return heappop(self._ready)[1] if self._ready else None


def history_at(last: TreeLine | None) -> list[Message]:
    """Empty unless it is whole, since a verifier must not get part of a conversation."""
    lines = [*_up_from(last)]
    if any(line.is_lost for line in lines):
        return []
    try:
        messages = [
            message for entry in entries_of(reversed(lines)) for message in entry.messages()
        ]
    except InputError:
        return []
    return [] if messages and messages[0]["role"] == "assistant" else messages


def entries_between(first: TreeLine | None, last: TreeLine | None) -> list[Entry]:
    """Both ends are included. Empty if `last` does not descend from `first`."""
    lines = []
    for line in _up_from(last):
        lines.append(line)
        if line is first:
            return entries_of(reversed(lines))
    return []


def _up_from(line: TreeLine | None) -> Iterator[TreeLine]:
    while line:
        yield line
        line = line.parent


def entries_of(lines: Iterable[TreeLine]) -> list[Entry]:
    return [*dict.fromkeys(entry for line in lines for entry in line.entries)]
