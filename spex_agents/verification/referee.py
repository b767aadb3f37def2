"""One call to the referee, and the reading of its answer."""

import re
import time
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

from spex_agents.chat.answers import Answer
from spex_agents.chat.request import Request
from spex_agents.judging.referral import Referral
from spex_agents.models.base import VerifierModel
from spex_agents.models.faults import fault_from
from spex_agents.plans.answer import native_steps
from spex_agents.plans.model import Step
from spex_agents.plans.text.catalog import Catalog
from spex_agents.threads import in_background
from spex_agents.verdict import Fault, Ruling
from spex_agents.verification.asking import CANCELLED, Asker, Question
from spex_agents.verification.referee_prompt import RULING, referee_prompt

_THE_VERIFIER = re.compile(r"\Athe verifier(?: model)?")
_UNREADABLE = Fault(
    "unreadable_reply", "its reply is not one ruling with a reason and true or false"
)


@dataclass(frozen=True, slots=True)
class Referee:
    model: VerifierModel
    template: str

    def prompt(self, referral: Referral) -> Request:
        return referee_prompt(self.template, referral)

    def rule(self, referral: Referral, asker: Asker, cancelled: Future[Any]) -> Ruling:
        """Blocks until the ruling is in, `asker` is out of time, or the check is `cancelled`."""
        began = time.monotonic()
        if cancelled.done():
            asker.stop()
        asking = in_background(partial(self._ask, referral, asker))
        asker.clock.wait_for_any([asking, cancelled])
        asker.stop()
        if asking.done():
            error = asking.exception()
            outcome = asking.result() if error is None else fault_from(error, ())
        else:
            outcome = CANCELLED if cancelled.done() else asker.clock.timeout()
        plan, seconds = referral.plan.sha256, time.monotonic() - began
        if isinstance(outcome, Fault):
            # The clients' messages speak of "the verifier", whichever part the model plays.
            reason = f"the referee failed: {_THE_VERIFIER.sub('it', outcome.reason)}"
            return Ruling(False, "", plan, Fault(outcome.cause, reason, outcome.outage), seconds)
        return Ruling(*outcome, plan, seconds=seconds)

    def _ask(self, referral: Referral, asker: Asker) -> tuple[bool, str] | Fault:
        prompt = self.prompt(referral)
        question = Question(self.model, prompt, text_is_plan=False)
        answer = asker.reserve([prompt]) or asker.ask_once(question)
        return answer if isinstance(answer, Fault) else _read(answer)


def _read(answer: Answer) -> tuple[bool, str] | Fault:
    match native_steps(answer, Catalog([])):
        case [Step(tool, {"allow": bool(allow), "reason": str(reason), **rest})]:
            if tool == RULING and not rest:
                return allow, reason
    return _UNREADABLE
