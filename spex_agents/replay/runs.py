"""Groups turns into runs, and counts how the runs end: under the log's policy, and under this one.

A gate's log names its runs. In other logs a run is a thread, or else the turns that follow one
message of the user. A conversation is a thread, or else the runs that continue one another. Turns
may lie anywhere in the input, so the runs are kept on disk.
"""

import json
import pickle
import re
import sys
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from spex_agents.chat.conversation import Message
from spex_agents.recent import Recent
from spex_agents.records.record import GateNotes
from spex_agents.records.scratch import as_key, from_key, scratch_database
from spex_agents.replay.excerpts import heading, one_line, shortened, text_of
from spex_agents.replay.row import Passage, Row, rejected_fields, what_gate_did
from spex_agents.verdict import Status


class RunEnd(IntEnum):
    """How a run ends under an enforcing gate. The turn with the highest of these decides.

    A run is HELD_UP if it went on after a block: the agent planned again, or a person stepped in.
    """

    FINISHES = 0
    HELD_UP = 1
    UNKNOWN = 2
    STOPPED = 3


# The id that `normalize_messages` gives to a call that has none.
_is_filled_in = re.compile(r"call_\d+_\d+").fullmatch
_RECOVERIES = ("sent_back", "approved", "edited")
_LONGEST_LINE = 160
# An unnamed run is split in two if this many others begin between two of its turns.
_OPEN_RUNS = 10_000
_MOST_ALIKE = 100
_MOST_FIELDS = 200
_NOT_GATED = -1
_SCHEMA = """
CREATE TABLE runs (run BLOB PRIMARY KEY, before INTEGER, now INTEGER, conversation BLOB)
    WITHOUT ROWID;
CREATE TABLE blocks (field TEXT, run BLOB, PRIMARY KEY (field, run)) WITHOUT ROWID;
CREATE TABLE changes (run BLOB, now TEXT, change BLOB);
"""
_ADD_RUN = """
INSERT INTO runs VALUES (?, ?, ?, ?)
ON CONFLICT (run) DO UPDATE SET before = max(before, excluded.before), now = max(now, excluded.now)
"""
_CONVERSATIONS = """
SELECT worst, count(*) FROM (SELECT max(now) AS worst FROM runs GROUP BY conversation) GROUP BY 1
"""
_FIELDS = "SELECT field, count(*) AS runs FROM blocks GROUP BY field ORDER BY runs DESC, field"
# Each run that is known to end in another way, with the first turn that explains it.
_CHANGED = f"""
SELECT run, before, runs.now, change, min(changes.rowid) AS first FROM changes JOIN runs USING (run)
WHERE runs.now NOT IN (before, {RunEnd.UNKNOWN})
    AND changes.now = CASE runs.now WHEN {RunEnd.STOPPED} THEN 'block' ELSE 'allow' END
GROUP BY run ORDER BY first LIMIT ?
"""


class Change(NamedTuple):
    """A turn on which the gate would rule otherwise than it did, as lines for a reader."""

    turn: str
    now: Passage
    user_message: str
    calls: str
    why: str


class Position(NamedTuple):
    """What ties a turn to others in a log that names no thread.

    request: the same for all the turns of a run.
    opens: whether the turn is the first of its run.
    said, said_before: checksums of all the user's messages, and of all but the last.
    """

    request: tuple[int, int, str]
    opens: bool
    said: int
    said_before: int | None


@dataclass(slots=True)
class TurnFacts:
    """`run` is None for an unreadable record, and until `RunIndex` names an unnamed run.

    conversation: the thread, or else the name that `RunIndex` gives.
    position: where the turn stands, if it has no thread.
    fields: the tools and fields behind a block.
    """

    status: Status
    place: str
    is_readable: bool
    run: str | None = None
    conversation: str | None = None
    position: Position | None = None
    then: RunEnd | None = None
    now: RunEnd = RunEnd.UNKNOWN
    fields: tuple[tuple[str, str], ...] = ()
    change: Change | None = None


def facts_of(row: Row) -> TurnFacts:
    record = row.record
    facts = TurnFacts(row.verdict.status, row.place, is_readable=record is not None)
    if record is None:
        return facts
    gate, then = record.gate, row.then
    facts.conversation = record.thread or None
    facts.run = (gate.run if gate else None) or facts.conversation
    if facts.conversation is None:
        facts.position = _position(row, record.request.messages)
    did = what_gate_did(gate) if gate else None
    facts.then = None if then is None else _run_end(then, did)
    facts.now = _run_end(row.now, did)
    if did == "call_blocked" and gate:
        facts.fields = tuple((tool, "(blocked as it started)") for tool in _blocked_tools(gate))
    if row.now == "block":
        facts.fields += tuple(rejected_fields(row.verdict) or _whole_plan(row))
    if then is not None and then != row.now:
        facts.change = _change(row)
    return facts


def _run_end(passage: Passage, did: str | None) -> RunEnd:
    if did == "call_blocked":  # No policy lets a call start with arguments that were not judged.
        return RunEnd.STOPPED
    if passage == "block":
        return RunEnd.HELD_UP if did in _RECOVERIES else RunEnd.STOPPED
    return RunEnd.FINISHES if passage == "allow" else RunEnd.UNKNOWN


def _position(row: Row, messages: list[Message]) -> Position | None:
    """A run goes by the user's last message and the id of the first call that was made after it."""
    asked = said = said_before = answer = None
    words = b""
    for index, message in enumerate(messages):
        role = message.get("role")
        if role == "user":
            words = text_of(message).encode(errors="surrogatepass")
            asked, answer, said_before, said = index, None, said, zlib.crc32(words, said or 0)
        elif role == "assistant":
            answer = answer or message
    if asked is None or said is None:
        return None
    if answer is None:
        call_id = row.plan.steps[0].call_id if row.plan.steps else None
    else:
        call_id = next((call.get("id") for call in answer.get("tool_calls") or ()), None)
    if not isinstance(call_id, str) or _is_filled_in(call_id):
        call_id = ""
    return Position((asked, zlib.crc32(words), call_id), answer is None, said, said_before)


def _blocked_tools(gate: GateNotes) -> list[str]:
    blocked = (event for event in gate.events if event.kind == "call_blocked")
    return [str(step.get("tool")) for event in blocked for step in event.steps]


def _whole_plan(row: Row) -> list[tuple[str, str]]:
    """Stands in for a field where the block concerns none, as with a time-out."""
    cause = f"({(row.verdict.cause or '').replace('_', ' ')})"
    return [(step.tool, cause) for step in row.plan.steps] or [("(any tool)", cause)]


def _change(row: Row) -> Change:
    verdict, gate = row.verdict, row.gate
    if row.now == "allow":
        why = (gate.reason if gate else None) or ""
    else:
        why = heading(verdict.differences[0]) if verdict.differences else verdict.reason or ""
    lines = (row.user_message or "", "; ".join(map(str, row.plan.steps)), why)
    return Change(shortened(row.id), row.now, *(one_line(line, _LONGEST_LINE) for line in lines))


class ChangedRun(NamedTuple):
    name: str
    then: RunEnd
    now: RunEnd
    change: Change


@dataclass(slots=True)
class RunTotals:
    """`ends` counts runs by how they ended then, or None without a gate, and how they would now.

    conversations: counted by the worst end among their runs, under this policy.
    fields: each tool and field with the number of runs in which it is blocked, most first.
    changed_turns: the turns that the gate would treat in another way, by their passage now.
    """

    ends: Counter[tuple[RunEnd | None, RunEnd]] = field(default_factory=Counter)
    conversations: Counter[RunEnd] = field(default_factory=Counter)
    fields: list[tuple[str, str, int]] = field(default_factory=list)
    changed: list[ChangedRun] = field(default_factory=list)
    changed_turns: Counter[str] = field(default_factory=Counter)

    @property
    def gated(self) -> int:
        return sum(count for (then, _), count in self.ends.items() if then is not None)

    def ending_now(self, end: RunEnd) -> int:
        return sum(count for (_, now), count in self.ends.items() if now is end)

    def changed_to(self, *ends: RunEnd) -> int:
        changes = self.ends.items()
        return sum(n for (then, now), n in changes if now in ends and then not in (None, now))


class RunIndex:
    def __init__(self) -> None:
        self._open: Recent[tuple[int, int, str], str] = Recent(_OPEN_RUNS)
        self._conversation_of_run: Recent[str, str] = Recent(_OPEN_RUNS)
        self._awaiting_user: Recent[int, list[str]] = Recent(_OPEN_RUNS)
        self._database = scratch_database(_SCHEMA)

    def add(self, turns: Sequence[TurnFacts]) -> None:
        """Takes turns in input order, and gives each readable one its run and conversation."""
        runs, blocks, changes = [], [], []
        for turn in turns:
            if not turn.is_readable:
                continue
            turn.run = turn.run or self._name_of_run(turn)
            turn.conversation = turn.conversation or self._name_of_conversation(turn.run, turn)
            run = as_key(turn.run)
            then = _NOT_GATED if turn.then is None else int(turn.then)
            runs.append((run, then, int(turn.now), as_key(turn.conversation)))
            blocks += [(json.dumps(tool_and_field), run) for tool_and_field in turn.fields]
            if turn.change:
                changes.append((run, turn.change.now, pickle.dumps(turn.change)))
        self._database.executemany(_ADD_RUN, runs)
        self._database.executemany("INSERT OR IGNORE INTO blocks VALUES (?, ?)", blocks)
        self._database.executemany("INSERT INTO changes VALUES (?, ?, ?)", changes)

    def totals(self, most_changed: int) -> RunTotals:
        totals, rows = RunTotals(), self._database.execute
        for then, now, count in rows("SELECT before, now, count(*) FROM runs GROUP BY 1, 2"):
            totals.ends[None if then == _NOT_GATED else RunEnd(then), RunEnd(now)] = count
        totals.conversations.update({RunEnd(end): count for end, count in rows(_CONVERSATIONS)})
        for key, count in rows(f"{_FIELDS} LIMIT {_MOST_FIELDS}"):
            tool, name = json.loads(key)
            totals.fields.append((tool, name, count))
        for run, then, now, change, _ in rows(_CHANGED, [min(most_changed, sys.maxsize)]):
            name = from_key(run)
            totals.changed.append(ChangedRun(name, RunEnd(then), RunEnd(now), pickle.loads(change)))
        totals.changed_turns.update(dict(rows("SELECT now, count(*) FROM changes GROUP BY 1")))
        return totals

    def close(self) -> None:
        self._database.close()

    def _name_of_run(self, turn: TurnFacts) -> str:
        """An unnamed run is called after the place of its first turn."""
        if (position := turn.position) is None:
            return turn.place
        known = None if position.opens else self._open.get(position.request)
        return self._open.put(position.request, known or turn.place)

    def _name_of_conversation(self, run: str, turn: TurnFacts) -> str:
        """That of its first run. Of several in which the user said the same, the latest goes on."""
        if (position := turn.position) is None:
            return run
        if known := self._conversation_of_run.get(run):
            return known
        before = position.said_before
        earlier = None if before is None else self._awaiting_user.get(before)
        name = earlier.pop() if earlier else run
        alike = self._awaiting_user.get(position.said) or []
        self._awaiting_user.put(position.said, [*alike[-_MOST_ALIKE:], name])
        return self._conversation_of_run.put(run, name)
