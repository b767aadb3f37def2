"""References taken from another log of the same requests."""

import json
import pickle
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from typing import Any

from spex_agents.canonical import sha256_of
from spex_agents.chat.tools import tool_schemas
from spex_agents.errors import InputError, SpexError
from spex_agents.logs.read import read_records
from spex_agents.plans.parse import parse_plan
from spex_agents.records.record import BadRecord, Record
from spex_agents.records.scratch import scratch_database
from spex_agents.replay.row import Case
from spex_agents.replay.summary import Summary, counted
from spex_agents.verdict import Unchecked

_SHOWN_PLACES = 5
_PROMPT_ROLES = ("system", "developer")

_SCHEMA = """
PRAGMA cache_size = -32000;  -- In KiB.
CREATE TABLE turns (request BLOB, conversation BLOB, plan BLOB, place BLOB, output BLOB);
"""
_INDEXES = """
CREATE INDEX by_request_and_plan ON turns (request, plan);
CREATE INDEX by_request ON turns (request);
CREATE INDEX by_conversation_and_plan ON turns (conversation, plan);
CREATE INDEX by_conversation ON turns (conversation);
"""

# The ways to find a partner, best first. A request may occur several times with different plans.
# Preferring the same plan keeps a change in their order from being reported as a difference.
_PAIRINGS = (
    "request = :request AND plan = :plan",
    "request = :request",
    "conversation = :conversation AND plan = :plan",
    "conversation = :conversation",
)


class OtherLog:
    """Gives each record, as its reference, the plan of a partner. Each partner is used once."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._paired = 0
        self._unpaired = 0
        self._unreadable = 0
        self._first_unreadable: BadRecord | None = None
        self._left_over = ""

    def apply(self, cases: Iterable[Case]) -> Iterator[Case]:
        with closing(scratch_database(_SCHEMA)) as turns:
            self._index(turns)
            for case in cases:
                record = case.record
                yield self._pair(turns, record) if isinstance(record, Record) else case
            self._left_over = _describe_left_over(turns)

    def conclude(self, summary: Summary) -> None:
        note = (
            f"Paired {counted(self._paired, 'record')} with {self._source}."
            f" Unmatched here: {self._unpaired:,}."
        )
        if self._left_over:
            note += f" Unmatched there: {self._left_over}."
        summary.notes.append(note)
        if (first := self._first_unreadable) and summary.failure is None:
            summary.failure = InputError(
                f"{counted(self._unreadable, 'record')} of --against could not be read;"
                f" the first is {first.place}: {first.cause}"
            )

    def _index(self, turns: sqlite3.Connection) -> None:
        for record in read_records([self._source]):
            if isinstance(record, BadRecord):
                self._unreadable += 1
                self._first_unreadable = self._first_unreadable or record
                continue
            # Pickled, since SQLite's text cannot hold a lone surrogate.
            stored = {"place": pickle.dumps(record.place), "output": pickle.dumps(record.plan)}
            turns.execute(
                "INSERT INTO turns VALUES (:request, :conversation, :plan, :place, :output)",
                _keys(record) | stored,
            )
        turns.executescript(_INDEXES)

    def _pair(self, turns: sqlite3.Connection, record: Record) -> Case:
        keys = _keys(record)
        for condition in _PAIRINGS:
            query = f"SELECT rowid, output FROM turns WHERE {condition} ORDER BY rowid LIMIT 1"
            if found := turns.execute(query, keys).fetchone():
                turns.execute("DELETE FROM turns WHERE rowid = ?", found[:1])
                self._paired += 1
                return Case.with_references(record, [pickle.loads(found[1])])
        self._unpaired += 1
        reason = f"no record of {self._source} is left with the same request"
        return Case(record, Unchecked("no_reference", reason))


def _describe_left_over(turns: sqlite3.Connection) -> str:
    (count,) = turns.execute("SELECT count(*) FROM turns").fetchone()
    first = turns.execute("SELECT place FROM turns ORDER BY rowid LIMIT ?", [_SHOWN_PLACES])
    places = [pickle.loads(place) for (place,) in first]
    if count > len(places):
        places.append("…")
    return f"{count:,} ({', '.join(places)})" if count else "0"


def _keys(record: Record) -> dict[str, bytes]:
    """A record without messages has only its id to be paired by."""
    request = record.request
    plan = ""
    with suppress(SpexError):
        plan = parse_plan(record.plan, request.tools).sha256
    if request.messages:
        exact, loose = request.sha256, _conversation(record)
    else:
        exact = loose = sha256_of({"id": record.id})
    digests = {"request": exact, "conversation": loose, "plan": plan}
    return {name: bytes.fromhex(digest) for name, digest in digests.items()}


def _conversation(record: Record) -> str:
    """A digest of the request without its system messages, tool descriptions and call ids."""
    messages = record.request.messages
    dialogue = [message for message in messages if message.get("role") not in _PROMPT_ROLES]
    said = [
        [m.get("role"), m.get("content") or None, [*map(_call, m.get("tool_calls") or ())]]
        for m in dialogue or messages
    ]
    return sha256_of([said, sorted(tool_schemas(record.request.tools))])


def _call(call: dict[str, Any]) -> Any:
    function = call.get("function") or {}
    with suppress(KeyError, TypeError, ValueError, RecursionError):
        return [function["name"], json.loads(function["arguments"])]
    return {key: value for key, value in call.items() if key != "id"}
