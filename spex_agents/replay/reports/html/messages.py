"""The messages of every conversation in the page. Each is written once, and named by a number."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple

from spex_agents.chat.conversation import Message
from spex_agents.recent import Recent
from spex_agents.records.scratch import scratch_database
from spex_agents.replay.excerpts import shortened, text_of
from spex_agents.replay.reports.html.text import LONGEST_MESSAGE, prose, script_json

_CACHED_MESSAGES = 2048
_KEPT_AT_START, _KEPT_AT_END = 2, 12


class Said(NamedTuple):
    """One message. `tool` names the tool behind a result, and each call is a name and arguments."""

    role: str
    text: str
    tool: str = ""
    calls: tuple[tuple[str, str], ...] = ()

    def to_json(self) -> list[Any]:
        calls = [(shortened(name), shortened(arguments)) for name, arguments in self.calls]
        return [shortened(self.role), prose(self.text), shortened(self.tool), calls]


def conversation(messages: Sequence[Message]) -> list[Said]:
    said = []
    tools: dict[str | None, str] = {}
    for message in messages:
        calls = []
        for call in message.get("tool_calls") or ():
            called = call.get("custom") or call.get("function") or {}
            tools[call.get("id")] = name = str(called.get("name"))
            calls.append((name, str(called.get("arguments", called.get("input")))))
        tool = tools.get(message.get("tool_call_id", "")) or message.get("name") or ""
        text = text_of(message)[: LONGEST_MESSAGE + 1]
        said.append(Said(str(message.get("role")), text, str(tool), tuple(calls)))
    return said


class MessageTable:
    """Writes a line of JSON for each message that it has not met before."""

    def __init__(self, lines: IO[str]) -> None:
        self.characters = 0
        self._lines = lines
        self.count = 0
        self._cache: Recent[Said, int] = Recent(_CACHED_MESSAGES)
        self._database = scratch_database(
            "CREATE TABLE messages (digest BLOB PRIMARY KEY, number INTEGER) WITHOUT ROWID"
        )

    def number_of(self, said: Said) -> int:
        number = self._cache.get(said)
        return self._cache.put(said, self._look_up(said)) if number is None else number

    def close(self) -> None:
        self._database.close()

    def _look_up(self, said: Said) -> int:
        line = script_json(said.to_json())
        digest = hashlib.sha256(line.encode()).digest()[:16]
        query = self._database.execute("SELECT number FROM messages WHERE digest = ?", [digest])
        if found := query.fetchone():
            return int(found[0])
        self._database.execute("INSERT INTO messages VALUES (?, ?)", [digest, self.count])
        self._lines.write(line + "\n")
        self.characters += len(line)
        self.count += 1
        return self.count - 1


def added_since(earlier: Sequence[int], history: Sequence[int]) -> Iterator[int]:
    """The messages that the turn before was not given. It may have had others, since dropped."""
    if history[: len(earlier)] == earlier:
        yield from history[len(earlier) :]
        return
    shown = Counter(earlier)
    for number in history:
        shown[number] -= 1
        if shown[number] < 0:
            yield number


def abridged(numbers: Sequence[int], first_new: int) -> list[int]:
    """Leaves out the middle of a long history, where an earlier turn has brought it to the page.

    Otherwise each run of a long conversation would list all the messages of the runs before it.
    """
    middle = range(_KEPT_AT_START, len(numbers) - _KEPT_AT_END)
    return [n for index, n in enumerate(numbers) if n >= first_new or index not in middle]


def as_ranges(numbers: Iterable[int]) -> list[list[int]]:
    """Pairs of a first and a last number, so that a long history takes little room."""
    ranges: list[list[int]] = []
    for number in numbers:
        if ranges and ranges[-1][1] == number - 1:
            ranges[-1][1] = number
        else:
            ranges.append([number, number])
    return ranges
