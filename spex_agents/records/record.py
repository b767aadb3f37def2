"""What every reader gives: one model turn, or the reason why one could not be read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spex_agents.chat.request import Request
from spex_agents.verdict import Fault


@dataclass(frozen=True, slots=True)
class GateNotes:
    """Why a gate's record has fewer references than its verifier had models."""

    faults: tuple[Fault, ...] = ()
    sampled: bool = True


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
