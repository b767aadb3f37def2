"""What replay takes for one record, and what it gives."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from spex_agents.matching.origins import FieldOrigin
from spex_agents.plans.model import Plan
from spex_agents.records.record import BadRecord, GateNotes, Record
from spex_agents.replay.rulings import Ruling, ruling_then, what_gate_did
from spex_agents.verdict import Fault, Unchecked, Verdict

_encode = json.JSONEncoder(allow_nan=False).encode


@dataclass(frozen=True, slots=True)
class Case:
    """A record on its way to be checked.

    `why_no_reference` is set by a stage that could not give it any, or chose not to.
    """

    record: Record | BadRecord
    why_no_reference: Fault | Unchecked | None = None

    @classmethod
    def with_references(cls, record: Record, references: Sequence[Any]) -> "Case":
        """The record's quorum and faults belong to its own references, so they are dropped."""
        gate = record.gate and replace(record.gate, faults=(), sampled=True)
        return cls(replace(record, references=tuple(references), quorum=None, gate=gate))


@dataclass(slots=True)
class Row:
    """One checked record.

    record: None if it could not be read.
    now: what an enforcing gate would do with the turn under the replay's policy.
    reference, reply: the plan that a rejection's differences are measured from, and the verifier's
        reply that it was read from.
    user_message: the user's last message before the turn.
    """

    id: str
    place: str
    verdict: Verdict
    plan: Plan = Plan()  # noqa: RUF009 (a Plan is frozen)
    record: Record | None = None
    now: Ruling = "unknown"
    reference: Plan | None = None
    reply: Any = None
    invented: tuple[FieldOrigin, ...] = ()
    user_message: str | None = None

    @property
    def gate(self) -> GateNotes | None:
        return self.record.gate if self.record else None

    @property
    def then(self) -> Ruling | None:
        return ruling_then(self.gate)

    def to_json(self) -> dict[str, Any]:
        """All but "run", which depends on the rows before this one."""
        verdict, record = self.verdict, self.record
        return {
            "id": self.id,
            "status": verdict.status,
            "score": verdict.score,
            "steps": [step.to_json() for step in self.plan.steps],
            "differences": [difference.to_json() for difference in verdict.differences],
            "overlap": verdict.overlap,
            "cause": verdict.cause,
            "reason": verdict.reason,
            "place": self.place,
            "label": record and record.label,
            "invented": [found.to_json() for found in self.invented],
            "on_topic": verdict.on_topic,
            "instead": verdict.instead,
            "advice": verdict.advice,
            "time": record and record.time,
            "thread": record and record.thread,
            "user_message": self.user_message,
            "lacks": record and record.lacks,
            "gate": self.gate and _gate_json(self.gate),
            "then": self.then,
            "now": self.now,
        }

    def to_json_line(self) -> str:
        """Strict, ASCII-only JSON. NaN and the infinities, which JSON lacks, become strings."""
        data = self.to_json()
        try:
            return _encode(data) + "\n"
        except ValueError:
            return _encode(json.loads(json.dumps(data), parse_constant=str)) + "\n"


def _gate_json(gate: GateNotes) -> dict[str, Any]:
    return {
        "mode": gate.mode,
        "did": what_gate_did(gate),
        "status": gate.status,
        "cause": gate.cause,
        "reason": gate.reason,
        "usage": gate.usage and asdict(gate.usage),
        "events": [asdict(event) for event in gate.events],
    }
