"""The model calls for one verdict, which share a deadline and a token budget."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace

from spex_agents.chat.answers import Answer
from spex_agents.chat.request import Request
from spex_agents.errors import PlanParseError
from spex_agents.models.base import VerifierModel
from spex_agents.models.faults import fault_from
from spex_agents.plans.answer import plan_of
from spex_agents.plans.text.catalog import Catalog
from spex_agents.verdict import Fault, Usage
from spex_agents.verification.clock import Clock
from spex_agents.verification.prompts import Prompts
from spex_agents.verification.tokens import Budget, rough_tokens

CANCELLED = Fault("verifier_failed", "the check was cancelled")


@dataclass(frozen=True, slots=True)
class Question:
    """A prompt for one model. `text_is_plan` says whether calls written in its reply count."""

    model: VerifierModel
    prompt: Request
    text_is_plan: bool = True


@dataclass(slots=True)
class _PaidCall:
    prompt: Request
    answer: Answer | None = None

    def usage(self) -> Usage:
        if self.answer is not None and self.answer.tokens is not None:
            read, wrote, cached = self.answer.tokens
            return Usage(1, read, wrote, cached_input_tokens=cached)
        written = [Request([self.answer.message()])] if self.answer else []
        return Usage(1, rough_tokens([self.prompt]), rough_tokens(written), estimated=True)


class Asker:
    """Any number of threads may ask at once. A model's fault is returned, never raised."""

    def __init__(
        self, request: Request, prompts: Prompts, budget: Budget | None, seconds: float
    ) -> None:
        self.clock = Clock(seconds)
        self._catalog = Catalog(request.tools)
        self._prompts = prompts
        self._budget = budget
        self._calls: list[_PaidCall] = []
        self._stopped = False
        self._lock = threading.Lock()

    def successor(self) -> "Asker":
        """For a call that follows once this asker has stopped, on its deadline and its budget."""
        asker = Asker(Request(), self._prompts, self._budget, self.seconds_left())
        asker.clock = self.clock
        return asker

    @property
    def ends(self) -> float:
        return self.clock.ends

    def seconds_left(self) -> float:
        return self.clock.seconds_left()

    def halted(self) -> Fault | None:
        """The fault that forbids another call or read (cancelled or out of time), or None."""
        if self._stopped:
            return CANCELLED
        return None if self.seconds_left() else self.clock.timeout()

    def stop(self) -> None:
        """Begins no further call. Calls in flight are left to their time-out."""
        with self._lock:
            self._stopped = True

    def usage(self) -> Usage:
        """Calls still in flight count too, since they will be paid for."""
        return sum((call.usage() for call in self._calls), Usage())

    def reserve(self, prompts: Sequence[Request]) -> Fault | None:
        """Takes the prompts' tokens from the budget, or says why they do not fit."""
        excess = self._budget.admit(prompts) if self._budget else None
        return Fault("over_budget", excess) if excess else None

    def ask(self, question: Question, *, may_be_empty: bool = False) -> Answer | Fault:
        """Asks a second time if the reply is unreadable, but never because it disagrees."""
        try:
            return self._ask_once(question, may_be_empty)
        except PlanParseError as error:
            question = replace(question, prompt=self._prompts.again(question.prompt, str(error)))
        if excess := self.reserve([question.prompt]):
            reason = f"a reply was unreadable, and with a second call {excess.reason}"
            return replace(excess, reason=reason)
        try:
            return self._ask_once(question, may_be_empty)
        except PlanParseError as error:
            # The cause may quote the reply, and this reason may be shown to the agent.
            place = f" at {error.position}" if error.position else f": {error.cause}"
            return Fault("unreadable_reply", f"the verifier's reply was unreadable twice{place}")

    def ask_once(self, question: Question) -> Answer | Fault:
        try:
            return self._ask_once(question, may_be_empty=False)
        except PlanParseError:
            return Fault("unreadable_reply", "its reply was unreadable")

    def _ask_once(self, question: Question, may_be_empty: bool) -> Answer | Fault:
        call = _PaidCall(question.prompt)
        with self._lock:
            if halted := self.halted():
                return halted
            self._calls.append(call)
        try:
            with self.clock.new_wait().timing():
                answer = call.answer = question.model.ask(question.prompt, self.seconds_left())
        except Exception as error:
            fault = fault_from(error, question.model.secrets())
            ran_out = fault.cause == "timeout" and fault.outage
            return self.clock.timeout(fault.reason) if ran_out else fault
        if answer.ending and answer.ending.refused:
            return Fault("refusal", "the verifier model refused to answer")
        if answer.flaw:
            raise PlanParseError(answer.flaw, "its message")
        if answer.ending:
            raise PlanParseError(f"it was cut off ({answer.ending})")
        plan_of(answer if question.text_is_plan else replace(answer, text=""), self._catalog)
        if not (answer.calls or answer.text.strip() or may_be_empty):
            raise PlanParseError("it was empty")
        return answer
