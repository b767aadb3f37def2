"""One request put to every verifier model at once."""

import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from spex_agents.chat.request import Request
from spex_agents.errors import PlanParseError
from spex_agents.models.base import Reply, VerifierModel
from spex_agents.models.faults import describe, fault, fault_from
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan
from spex_agents.threads import in_background
from spex_agents.verdict import Usage, Verdict
from spex_agents.verification.prompts import Prompts
from spex_agents.verification.tokens import Budget, rough_tokens


@dataclass(frozen=True, slots=True)
class Reference:
    """A readable reply, as it is logged and as it was parsed."""

    message: dict[str, Any]
    plan: Plan


@dataclass(slots=True)
class _Call:
    prompt: Request
    reply: Reply | None = None

    def usage(self) -> Usage:
        if self.reply is not None and self.reply.usage is not None:
            return self.reply.usage
        answer = [Request([self.reply.message])] if self.reply else []
        return Usage(1, rough_tokens([self.prompt]), rough_tokens(answer), estimated=True)


Answer: TypeAlias = Reference | Verdict  # A verdict here is always a fault.
Question: TypeAlias = tuple[VerifierModel, Request]


class Poll:
    """Starts asking as it is made. No method raises on a model's fault."""

    def __init__(
        self,
        questions: Sequence[Question],
        tools: list[dict[str, Any]],
        prompts: Prompts,
        budget: Budget | None,
        seconds: float,
    ) -> None:
        self._questions = questions
        self._tools = tools
        self._prompts = prompts
        self._budget = budget
        self._seconds = seconds
        self._ends = time.monotonic() + seconds
        self._changed = threading.Condition()
        self._answers: list[Answer] = []
        self._calls: list[_Call] = []
        self._stopped = False
        self._cancelled = False
        if budget is None:
            self._ask_all()
        else:  # Counting may wait for tiktoken, and the caller may be an event loop.
            admission = partial(budget.admit, [prompt for _, prompt in questions])
            in_background(admission).add_done_callback(self._ask_if_admitted)

    def answers(self) -> Iterator[Answer]:
        """The answers in order of arrival, until all are in, time is up or it is cancelled."""
        for index in range(len(self._questions)):
            with self._changed:
                while len(self._answers) <= index:
                    if self._cancelled or (left := self._ends - time.monotonic()) <= 0:
                        return
                    self._changed.wait(left)
            yield self._answers[index]

    @property
    def missing(self) -> Verdict:
        """Why `answers` ended early, if it did."""
        if self._cancelled:
            return fault("verifier_failed", "the check was cancelled")
        return fault("timeout", f"the verifier gave no answer within {self._seconds:g} s")

    def usage(self) -> Usage:
        """Calls still in flight count too, since they will be paid for."""
        return sum((call.usage() for call in self._calls), Usage())

    def stop(self) -> None:
        """Begins no further call."""
        with self._changed:
            self._stopped = True

    def cancel(self) -> None:
        with self._changed:
            self._stopped = self._cancelled = True
            self._changed.notify_all()

    def _ask_if_admitted(self, admission: Future[str | None]) -> None:
        if error := admission.exception():
            refusal = fault("internal_error", describe(error, ()))
        elif excess := admission.result():
            refusal = fault("over_budget", excess)
        else:
            self._ask_all()
            return
        for _ in self._questions:
            self._deliver(refusal)

    def _ask_all(self) -> None:
        for model, prompt in self._questions:
            asking = in_background(partial(self._ask, model, prompt))
            asking.add_done_callback(partial(self._collect, model))

    def _collect(self, model: VerifierModel, asking: Future[Answer]) -> None:
        error = asking.exception()
        self._deliver(asking.result() if error is None else fault_from(error, model.secrets()))

    def _deliver(self, answer: Answer) -> None:
        with self._changed:
            self._answers.append(answer)
            self._changed.notify_all()

    def _ask(self, model: VerifierModel, prompt: Request) -> Answer:
        """Only an unreadable reply is asked for again: one that disagrees stands."""
        try:
            return self._call(model, prompt)
        except PlanParseError as error:
            prompt = self._prompts.again(prompt, str(error))
        if self._budget and (excess := self._budget.admit([prompt])):
            return fault("over_budget", f"a reply was unreadable, and with a second call {excess}")
        try:
            return self._call(model, prompt)
        except PlanParseError as error:
            # The cause may quote the reply, and this reason may be shown to the agent.
            place = f" at {error.position}" if error.position else f": {error.cause}"
            return fault("unreadable_reply", f"the verifier's reply was unreadable twice{place}")

    def _call(self, model: VerifierModel, prompt: Request) -> Answer:
        call = _Call(prompt)
        with self._changed:
            if self._stopped or (left := self._ends - time.monotonic()) <= 0:
                return self.missing
            self._calls.append(call)
        reply = call.reply = model.ask(prompt, left)
        if reply.refused:
            return fault("refusal", "the verifier model refused to answer")
        if reply.cut_off:
            raise PlanParseError("it was cut off")
        if not reply.message.get("tool_calls") and not reply.message["content"].strip():
            raise PlanParseError("it was empty")
        return Reference(reply.message, parse_plan(reply.message, self._tools))
