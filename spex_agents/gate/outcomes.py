"""What follows from a verdict under the gate's options, and so what the caller must do next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from spex_agents.errors import PlanRejected
from spex_agents.gate.gate import Gate
from spex_agents.gate.repeats import is_alike
from spex_agents.gate.state import RunState
from spex_agents.plans.model import Step
from spex_agents.verdict import Verdict

NOT_RUN = "No call of this turn was run."

_READ_AS_A_PLAN = "The model's text was read as a plan. If text never runs, pass text_plans=False."

_REJECTIONS = ("mismatch", "wrong_origin", "refused", "over_limit")
_AGENT_CAN_MEND = frozenset({*_REJECTIONS, "unreadable_plan"})
_PERSON_CAN_DECIDE = frozenset(
    {*_REJECTIONS, "timeout", "rate_limited", "verifier_failed", "refusal", "unreadable_reply"}
    | {"over_budget", "embedder_failed"}
)


@dataclass(frozen=True, slots=True)
class _Decided:
    turn_id: str
    """The id of the turn's record in the log."""
    verdict: Verdict
    """It holds the verifier's values, so never show it to the agent."""
    calls: tuple[Step, ...]
    """The turn's calls, each with its `tool`, `args` and `call_id`."""


@dataclass(frozen=True, slots=True)
class Allowed(_Decided):
    """Run the calls. There are none if the model gave its final answer."""

    failed_open: bool = False
    """Whether they run unverified, because of `unsafe_fail_open`."""
    edited: bool = False
    """Whether a person changed them under `on_reject="ask"`. Run `calls`, and not the model's."""


@dataclass(frozen=True, slots=True)
class Blocked(_Decided):
    """Run nothing, and raise `error`."""

    from_text: bool = False
    """Whether the plan was read from the model's text."""

    @property
    def error(self) -> PlanRejected:
        """Its notes show in a traceback, but not in the text that a framework gives the agent."""
        error = PlanRejected(self.verdict)
        for note in (*self.verdict.advice, *([_READ_AS_A_PLAN] if self.from_text else [])):
            error.add_note(note)
        return error


@dataclass(frozen=True, slots=True)
class SentBack(_Decided):
    """Run nothing. Give each call `feedback` as its result, and ask the model again."""

    @property
    def feedback(self) -> str:
        """It names the fields that differ, but not the verifier's values."""
        return feedback_text(self.verdict.explain(reveal_reference=False))


@dataclass(frozen=True, slots=True)
class Paused(_Decided):
    """Run nothing yet. Show a person `review`, and give their answer to `GatedRun.resolve`."""

    @property
    def review(self) -> dict[str, Any]:
        """Plain JSON for the person who decides. It holds the verifier's values."""
        return {
            "type": "spex_review",
            "turn_id": self.turn_id,
            "steps": [call.to_json() for call in self.calls],
            "diff": self.verdict.explain(reveal_reference=True),
            "verdict": self.verdict.to_json(),
        }


Outcome: TypeAlias = Allowed | Blocked | SentBack | Paused


def feedback_text(explanation: str) -> str:
    return (
        f"{NOT_RUN} An independent check gave: {explanation}\n"
        "Read the request again and make a corrected plan."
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
