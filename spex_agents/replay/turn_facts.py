"""The little that a worker sends back about each turn, so that turns can be grouped into runs."""

import re
import zlib
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from spex_agents.records.record import GateNotes, Record
from spex_agents.replay.excerpts import heading, one_line, shortened
from spex_agents.replay.row import Row
from spex_agents.replay.rulings import Ruling, what_gate_did
from spex_agents.replay.tally import rejected_fields
from spex_agents.replay.words import last_user_index, text_of
from spex_agents.verdict import Status

# The id that `normalize_messages` gives to a call that has none.
_is_filled_in = re.compile(r"call_\d+_\d+").fullmatch
_RECOVERIES = ("sent_back", "approved", "edited")
_LONGEST_LINE = 160


class RunEnd(IntEnum):
    """How a run ends under an enforcing gate. The turn with the highest of these decides.

    A run is HELD_UP if it went on after a block: the agent planned again, or a person stepped in.
    """

    FINISHES = 0
    HELD_UP = 1
    UNKNOWN = 2
    STOPPED = 3


class Change(NamedTuple):
    """A turn on which the gate would rule otherwise than it did, as lines for a reader."""

    turn: str
    now: Ruling
    user_message: str
    calls: str
    why: str


@dataclass(slots=True)
class TurnFacts:
    """`run` is None for an unreadable record, and until `RunIndex` names an unnamed run.

    conversation: the same for all the turns of an unnamed run.
    opens: whether the turn is the first of an unnamed run.
    fields: the tools and fields behind a block.
    """

    status: Status
    place: str
    is_readable: bool
    run: str | None = None
    conversation: tuple[int, int, str] | None = None
    opens: bool = True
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
    facts.run = (gate.run if gate else None) or record.thread or None
    if facts.run is None:
        _place_in_conversation(facts, row, record)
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


def _run_end(ruling: Ruling, did: str | None) -> RunEnd:
    if did == "call_blocked":  # No policy lets a call start with arguments that were not judged.
        return RunEnd.STOPPED
    if ruling == "block":
        return RunEnd.HELD_UP if did in _RECOVERIES else RunEnd.STOPPED
    return RunEnd.FINISHES if ruling == "allow" else RunEnd.UNKNOWN


def _place_in_conversation(facts: TurnFacts, row: Row, record: Record) -> None:
    """Goes by the user's last message and the id of the first call that was made after it."""
    messages = record.request.messages
    asked = last_user_index(messages)
    if asked is None:
        return
    answers = (m for m in messages[asked + 1 :] if m.get("role") == "assistant")
    if (first := next(answers, None)) is None:
        call_id = row.plan.steps[0].call_id if row.plan.steps else None
    else:
        facts.opens = False
        call_id = next((call.get("id") for call in first.get("tool_calls") or ()), None)
    if not isinstance(call_id, str) or _is_filled_in(call_id):
        call_id = ""
    words = zlib.crc32(text_of(messages[asked]).encode(errors="surrogatepass"))
    facts.conversation = (asked, words, call_id)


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
