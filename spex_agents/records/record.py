"""What every reader gives: one model turn, or the reason why one could not be read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spex_agents.chat.request import Request
from spex_agents.verdict import Fault, Ruling, Usage


@dataclass(frozen=True, slots=True)
class LoggedEvent:
    """What a gate logged after a turn: a person's decision, or a call blocked as it started."""

    kind: str
    time: str | None = None
    steps: tuple[dict[str, Any], ...] = ()
    note: str | None = None
    by: str | None = None


@dataclass(frozen=True, slots=True)
class GateNotes:
    """What a gate logged about a turn. Only its first two entries bear on a new verdict.

    faults, sampled: why the record has fewer references than the verifier had models. `faults` is
        None in a log that does not say.
    has_referee, ruling: whether a referee was on, and its answer if it was asked.
    mode, action, then, run, counted_in: as in `planlog.entries.TurnEntry`.
    status, cause, usage: those of the gate's verdict.
    reason: its first difference, or else its reason.
    events: empty until `planlog.events.EventIndex` joins them to the record.
    """

    faults: tuple[Fault, ...] | None = ()
    sampled: bool = True
    mode: str | None = None
    action: str | None = None
    then: str | None = None
    run: str | None = None
    status: str | None = None
    cause: str | None = None
    reason: str | None = None
    usage: Usage | None = None
    events: tuple[LoggedEvent, ...] = ()
    has_referee: bool = False
    ruling: Ruling | None = None
    counted_in: tuple[str | None, str | None] | None = None


@dataclass(frozen=True, slots=True)
class Record:
    """`plan` and each reference are unparsed: anything that `parse_plan` takes.

    `place` is where it was read, such as "plans.jsonl:12". No stored verdict is carried over.

    time: when the turn happened, in ISO 8601.
    thread: the conversation, session or trace that it belongs to.
    lacks: what the log left out that a verifier model would need, as a short sentence.
    annotations: each tool's MCP annotations, by the tool's name.
    gate: what the gate noted, if this is one of its records.
    """

    id: str
    place: str
    plan: Any
    request: Request = field(default_factory=Request)
    references: tuple[Any, ...] = ()
    label: str | None = None
    proof: dict[str, Any] | None = None
    quorum: int | None = None
    time: str | None = None
    thread: str | None = None
    lacks: str | None = None
    annotations: Mapping[str, Mapping[str, Any]] | None = None
    gate: GateNotes | None = None


@dataclass(frozen=True, slots=True)
class BadRecord:
    id: str
    place: str
    cause: str
