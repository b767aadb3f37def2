"""A conversation stored as a tree of lines. A line's history is the path from its root."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from spex_agents.chat.conversation import Message, normalize_messages
from spex_agents.errors import InputError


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


@dataclass(eq=False, slots=True)
class TreeLine:
    """Several lines may share an entry. `is_lost` marks a line that is missing or unreadable."""

    parent: "TreeLine | None" = None
    entries: list[Entry] = field(default_factory=list)
    is_lost: bool = False


def history_at(last: TreeLine | None) -> list[Message]:
    """Empty unless it is whole, since a verifier must not get part of a conversation."""
    lines = [*_up_from(last)]
    if any(line.is_lost for line in lines):
        return []
    try:
        messages = [message for entry in _entries(lines) for message in entry.messages()]
    except InputError:
        return []
    return [] if messages and messages[0]["role"] == "assistant" else messages


def entries_between(first: TreeLine | None, last: TreeLine | None) -> list[Entry]:
    """Both ends are included. Empty if `last` does not descend from `first`."""
    lines = []
    for line in _up_from(last):
        lines.append(line)
        if line is first:
            return _entries(lines)
    return []


def _up_from(line: TreeLine | None) -> Iterator[TreeLine]:
    while line:
        yield line
        line = line.parent


def _entries(newest_first: list[TreeLine]) -> list[Entry]:
    return [*dict.fromkeys(entry for line in reversed(newest_first) for entry in line.entries)]
