"""What the gate decided about one turn, and the errors that it blocks with."""

import logging
from dataclasses import dataclass
from typing import Literal

from spex_agents.errors import EmbedderError, InputError, LogError, PlanParseError, PlanRejected
from spex_agents.gate.run import feedback_text
from spex_agents.plans.model import Plan
from spex_agents.verdict import Cause, Fault, Verdict

# Not `warnings`: a filter can turn those into exceptions, and a warning must never stop an agent.
logger = logging.getLogger("spex_agents")

_CAUSES: dict[type[Exception], Cause] = {
    PlanParseError: "unreadable_plan",
    InputError: "bad_input",
    EmbedderError: "embedder_failed",
    LogError: "log_failed",
}
_READ_AS_A_PLAN = "The model's text was read as a plan. If text never runs, pass text_plans=False."


@dataclass(frozen=True, slots=True)
class Decision:
    """`then` is what the adapter must do with a blocked turn.

    None means raise. For "sent_back", give each call `feedback` as its result. For "paused", ask a
    person.
    """

    turn_id: str
    plan: Plan
    verdict: Verdict
    action: Literal["allowed", "blocked", "failed_open"] = "allowed"
    then: Literal["sent_back", "paused"] | None = None
    from_text: bool = False

    @property
    def blocked(self) -> bool:
        return self.action == "blocked"

    @property
    def feedback(self) -> str:
        return feedback_text(self.verdict.explain(reveal_reference=False))

    def rejection(self) -> PlanRejected:
        """Notes show in a traceback, but not in the text that a framework gives to the agent."""
        rejection = PlanRejected(self.verdict)
        for note in (*self.verdict.advice, *([_READ_AS_A_PLAN] if self.from_text else [])):
            rejection.add_note(note)
        return rejection

    def raise_if_blocked(self) -> None:
        if self.blocked:
            raise self.rejection()


def fault_for(error: Exception) -> Fault:
    for kind, cause in _CAUSES.items():
        if isinstance(error, kind):
            return Fault(cause, str(error))
    # An unknown error could quote the verifier's values, and the agent reads the reason.
    logger.warning("the gate failed", exc_info=error)
    return Fault("internal_error", f"the gate failed with {type(error).__name__}")
