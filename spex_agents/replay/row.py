"""What replay takes for one record and what it gives, with whether it passed then and now."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, TypeAlias

from spex_agents.judging.limits import Breaches
from spex_agents.matching.origins import FieldOrigin
from spex_agents.plans.model import Plan
from spex_agents.policy.rules import any_item
from spex_agents.records.record import BadRecord, GateNotes, Record
from spex_agents.verdict import Difference, Fault, Ruling, Unchecked, Verdict

Passage: TypeAlias = Literal["allow", "block", "unknown"]

# Worst first: a person may decide on each call of a turn.
_REVIEWS = {"person_declined": "declined", "person_edited": "edited", "person_approved": "approved"}

NOW_WORDS: dict[Passage, str] = {
    "allow": "would pass",
    "block": "would be blocked",
    "unknown": "cannot be judged",
}
_GATE_WORDS = {
    "ran": "ran",
    "blocked": "was blocked",
    "failed_open": "ran unchecked, since the gate failed open",
    "sent_back": "was blocked and sent back to the agent",
    "paused": "was blocked and paused for a person",
    "approved": "was blocked, then approved by a person",
    "edited": "was blocked, then edited by a person",
    "declined": "was blocked, then declined by a person",
    "call_blocked": "passed, but a call was blocked as it started",
}
_encode = json.JSONEncoder(allow_nan=False).encode


def what_gate_did(gate: GateNotes) -> str:
    """One of the keys of `_GATE_WORDS`."""
    kinds = {event.kind for event in gate.events}
    review = next((word for kind, word in _REVIEWS.items() if kind in kinds), None)
    if gate.action == "blocked" and review in (None, "declined"):
        return review or gate.then or "blocked"
    if "call_blocked" in kinds:
        return "call_blocked"
    return review or ("failed_open" if gate.action == "failed_open" else "ran")


def passage_then(gate: GateNotes | None) -> Passage | None:
    """In shadow mode, what the gate would have done. None where no verifier had a say."""
    if gate is None or gate.mode not in ("shadow", "enforce"):
        return None
    if gate.mode == "shadow":
        return "allow" if gate.status in ("verified", "skipped", "unverified") else "block"
    return "block" if gate.action == "blocked" else "allow"


def passage_now(verdict: Verdict, plan: Plan, record: Record | None) -> Passage:
    """It is unknown where the outcome depends on a reference that the replay does not have."""
    gate = record.gate if record else None
    if verdict.status == "rejected":
        return "block"
    if verdict.status == "unverified":
        # Such a gate logs a quorum whenever it has a verifier.
        had_only_limits = passage_then(gate) and record and record.quorum is None
        return "unknown" if plan.steps and not had_only_limits else "allow"
    if verdict.status != "error":
        return "allow"
    if gate and gate.cause == verdict.cause:  # The gate met this error too.
        return "allow" if gate.action == "failed_open" and not verdict.differences else "block"
    return "block" if verdict.cause == "unreadable_plan" else "unknown"


def gate_sentence(gate: GateNotes) -> str:
    """What became of the turn, in words."""
    if gate.mode == "shadow":
        would = "would have been blocked" if passage_then(gate) == "block" else "passed"
        return f"ran in shadow mode, and {would}"
    return "ran with no verifier" if gate.mode == "record" else _GATE_WORDS[what_gate_did(gate)]


@dataclass(frozen=True, slots=True)
class Case:
    """A record on its way to be checked.

    `why_no_reference` is set by a stage that could not give it any, or chose not to.
    `has_referee` is set by a stage whose `ruling`, or lack of one, replaces the logged one.
    `breaches`
    is set by the stage that keeps the totals of the policy's limits.
    """

    record: Record | BadRecord
    why_no_reference: Fault | Unchecked | None = None
    breaches: Breaches | None = None
    has_referee: bool = False
    ruling: Ruling | None = None

    @classmethod
    def with_references(cls, record: Record, references: Sequence[Any]) -> "Case":
        """The record's quorum, faults and ruling belong to its own references, and are dropped."""
        gate = record.gate and replace(
            record.gate, faults=(), sampled=True, has_referee=False, ruling=None
        )
        return cls(replace(record, references=tuple(references), quorum=None, gate=gate))


@dataclass(slots=True)
class Row:
    """One checked record.

    record: None if it could not be read.
    now: what an enforcing gate would do with the turn under the replay's policy.
    reference, reply: the plan that a rejection's differences are measured from, and the verifier's
        reply that it was read from.
    user_message: the user's last message before the turn.
    unmasked: the plan as it was made, if `plan` has been masked for sharing.
    """

    id: str
    place: str
    verdict: Verdict
    plan: Plan = Plan()  # noqa: RUF009 (a Plan is frozen)
    record: Record | None = None
    now: Passage = "unknown"
    reference: Plan | None = None
    reply: Any = None
    invented: tuple[FieldOrigin, ...] = ()
    user_message: str | None = None
    unmasked: Plan | None = None

    @property
    def real_plan(self) -> Plan:
        """For finding origins and keys. No output may show it."""
        return self.unmasked or self.plan

    @property
    def gate(self) -> GateNotes | None:
        return self.record.gate if self.record else None

    @property
    def then(self) -> Passage | None:
        return passage_then(self.gate)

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
            **verdict.referee_json(),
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


def rejected_fields(verdict: Verdict) -> list[tuple[str, str]]:
    """Each tool and field behind a rejection, once, with the items of a list counted together."""
    return list(dict.fromkeys((d.tool, _field_name(d)) for d in verdict.differences))


def _field_name(difference: Difference) -> str:
    if difference.field is None:
        return f"({difference.kind.replace('_', ' ')})"
    return any_item(difference.field)
