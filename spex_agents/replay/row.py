"""What replay takes for one record, and what it gives."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from spex_agents.matching.origins import FieldOrigin
from spex_agents.plans.model import Plan
from spex_agents.records.record import BadRecord, Record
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


@dataclass(frozen=True, slots=True)
class Row:
    """`reference` is the plan that a rejection's differences are measured from."""

    id: str
    place: str
    verdict: Verdict
    plan: Plan = Plan()  # noqa: RUF009 (a Plan is frozen)
    reference: Plan | None = None
    label: str | None = None
    invented: tuple[FieldOrigin, ...] = ()

    def to_json(self) -> dict[str, Any]:
        verdict = self.verdict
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
            "label": self.label,
            "invented": [found.to_json() for found in self.invented],
        }

    def to_json_line(self) -> str:
        """Strict, ASCII-only JSON. NaN and the infinities, which JSON lacks, become strings."""
        data = self.to_json()
        try:
            return _encode(data) + "\n"
        except ValueError:
            return _encode(json.loads(json.dumps(data), parse_constant=str)) + "\n"
