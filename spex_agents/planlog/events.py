"""Joins each event in a plan log, such as a person's decision, to the turn that it concerns.

An event may come any number of lines after its turn, or in a later file. So the files are searched
for events first, and those are kept in a temporary database.
"""

import pickle
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from spex_agents.planlog.reader import is_native, read_event
from spex_agents.records.documents import Document, documents
from spex_agents.records.framing import Framer
from spex_agents.records.record import LoggedEvent, Record
from spex_agents.records.scratch import as_key, scratch_database
from spex_agents.records.sources import Source

_may_hold_event = re.compile(rb'"(?:person_[a-z]+|call_blocked)"').search
_LINES_AT_A_TIME = 32


class EventIndex:
    """`without_turn` counts events that name no turn. `first_without_turn` locates the first."""

    def __init__(self, sources: Iterable[Source]) -> None:
        self.without_turn = 0
        self.first_without_turn: str | None = None
        self._database = scratch_database("CREATE TABLE events (turn BLOB, event BLOB)")
        for source in sources:
            self._database.executemany("INSERT INTO events VALUES (?, ?)", self._found_in(source))
        self._database.execute("CREATE INDEX by_turn ON events (turn)")

    def joined(self, record: Record) -> Record:
        query = "SELECT event FROM events WHERE turn = ? ORDER BY rowid"
        found = self._database.execute(query, [as_key(record.id)]).fetchall()
        if not found or record.gate is None:
            return record
        events: tuple[LoggedEvent, ...] = tuple(pickle.loads(event) for (event,) in found)
        return replace(record, gate=replace(record.gate, events=events))

    def close(self) -> None:
        self._database.close()

    def _found_in(self, source: Source) -> Iterator[tuple[bytes, bytes]]:
        for line, place in _candidate_lines(source):
            if (event := read_event(line)) is None:
                continue
            if isinstance(turn := line.get("turn"), str):
                yield as_key(turn), pickle.dumps(event)
            else:
                self.without_turn += 1
                self.first_without_turn = self.first_without_turn or place


def _candidate_lines(source: Source) -> Iterator[tuple[dict[str, Any], str]]:
    """Damaged lines are passed over here. The replay itself reports them."""
    for piece in Framer(Source(source.path).chunks(), _LINES_AT_A_TIME):
        if piece and _may_hold_event(piece.data):
            for document in documents(piece, source.name):
                if isinstance(document, Document) and is_native(document.value):
                    yield document.value, document.place
