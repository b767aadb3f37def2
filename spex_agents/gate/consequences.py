"""What follows from a verdict, under the gate's options."""

from collections.abc import Sequence
from typing import Literal

from spex_agents.gate.gate import Gate
from spex_agents.gate.repeats import is_alike
from spex_agents.gate.state import RunState
from spex_agents.plans.model import Step
from spex_agents.verdict import Verdict

_REJECTIONS = ("mismatch", "wrong_origin", "refused", "over_limit")
_AGENT_CAN_MEND = frozenset({*_REJECTIONS, "unreadable_plan"})
_PERSON_CAN_DECIDE = frozenset(
    {*_REJECTIONS, "timeout", "rate_limited", "verifier_failed", "refusal", "unreadable_reply"}
    | {"over_budget", "embedder_failed"}
)


def passes(verdict: Verdict, gate: Gate, state: RunState) -> bool:
    """Whether the calls may run, or in shadow mode whether they could have."""
    if verdict.status == "unverified":
        return gate.verifier is None or not gate.enforcing
    if verdict.status in ("verified", "skipped"):
        return True
    # Never fail open once a reference has disagreed, in this turn or earlier in the run.
    return gate.fails_open and verdict.outage and not (verdict.differences or state.had_rejection)


def agent_can_mend(verdict: Verdict, gate: Gate, state: RunState) -> bool:
    return verdict.cause in _AGENT_CAN_MEND and state.replans < gate.max_replans


def person_can_decide(verdict: Verdict, calls: Sequence[Step], state: RunState) -> bool:
    if verdict.cause != "declined_by_person":
        return verdict.cause in _PERSON_CAN_DECIDE
    # They are not asked the same again, but other wording may be what they wanted.
    is_same = (is_alike(call, earlier) for call in calls for earlier in state.declined)
    return bool(state.declined) and not any(is_same)


def action_on(
    verdict: Verdict, gate: Gate, state: RunState
) -> Literal["allowed", "blocked", "failed_open"]:
    if not gate.enforcing:
        return "allowed"
    if not passes(verdict, gate, state):
        return "blocked"
    return "failed_open" if verdict.status == "error" else "allowed"
