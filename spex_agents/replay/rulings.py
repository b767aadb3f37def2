"""What an enforcing gate does with a turn: under the log's policy then, and under this one now."""

from typing import Literal, TypeAlias

from spex_agents.plans.model import Plan
from spex_agents.records.record import GateNotes
from spex_agents.verdict import Verdict

Ruling: TypeAlias = Literal["allow", "block", "unknown"]

# Worst first: a person may decide on each call of a turn.
_REVIEWS = {"person_declined": "declined", "person_edited": "edited", "person_approved": "approved"}

NOW_WORDS: dict[Ruling, str] = {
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


def what_gate_did(gate: GateNotes) -> str:
    """One of the keys of `_GATE_WORDS`."""
    kinds = {event.kind for event in gate.events}
    review = next((word for kind, word in _REVIEWS.items() if kind in kinds), None)
    if gate.action == "blocked" and review in (None, "declined"):
        return review or gate.then or "blocked"
    if "call_blocked" in kinds:
        return "call_blocked"
    return review or ("failed_open" if gate.action == "failed_open" else "ran")


def ruling_then(gate: GateNotes | None) -> Ruling | None:
    """In shadow mode, what the gate would have done. None where no verifier had a say."""
    if gate is None or gate.mode not in ("shadow", "enforce"):
        return None
    if gate.mode == "shadow":
        return "allow" if gate.status in ("verified", "skipped") else "block"
    return "block" if gate.action == "blocked" else "allow"


def ruling_now(verdict: Verdict, plan: Plan, gate: GateNotes | None) -> Ruling:
    """It is unknown where the outcome depends on a reference that the replay does not have."""
    if verdict.status == "rejected":
        return "block"
    if verdict.status == "unverified":
        return "unknown" if plan.steps else "allow"
    if verdict.status != "error":
        return "allow"
    if gate and gate.cause == verdict.cause:  # The gate met this error too.
        return "allow" if gate.action == "failed_open" and not verdict.differences else "block"
    return "block" if verdict.cause == "unreadable_plan" else "unknown"


def gate_sentence(gate: GateNotes) -> str:
    """What became of the turn, in words."""
    if gate.mode == "shadow":
        would = "would have been blocked" if ruling_then(gate) == "block" else "passed"
        return f"ran in shadow mode, and {would}"
    return "ran with no verifier" if gate.mode == "record" else _GATE_WORDS[what_gate_did(gate)]
