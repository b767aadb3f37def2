"""What the gate decided about a turn, and so what its caller must do next."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from spex_agents.errors import PlanRejected
from spex_agents.plans.model import Step
from spex_agents.verdict import Verdict

NOT_RUN = "No call of this turn was run."

_READ_AS_A_PLAN = "The model's text was read as a plan. If text never runs, pass text_plans=False."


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
