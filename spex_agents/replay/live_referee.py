"""Asks a model for the rulings, as --referee does."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

from spex_agents.judging.referral import Referral
from spex_agents.records.record import BadRecord
from spex_agents.replay.check import Checker
from spex_agents.replay.live import NO_DEADLINE, Estimate, LiveCalls, Waiting, seen_questions
from spex_agents.replay.pacing import PacedEndpoint
from spex_agents.replay.replies import RULINGS, ReplyStore, ruling_key
from spex_agents.replay.row import Case
from spex_agents.replay.summary import Summary
from spex_agents.verdict import Ruling
from spex_agents.verification.asking import Asker
from spex_agents.verification.prompts import Prompts
from spex_agents.verification.referee import Referee
from spex_agents.verification.tokens import count_tokens


class LiveReferee:
    """Asks once for each distinct case that has no saved ruling. A logged ruling is set aside."""

    def __init__(
        self, endpoint: PacedEndpoint, store: ReplyStore, checker: Checker, concurrency: int
    ) -> None:
        self._prompts = Prompts.load()
        self._referee = Referee(endpoint, self._prompts.referee)
        self._model = endpoint.model
        self._store = store
        self._checker = checker
        self._calls: LiveCalls[Ruling] = LiveCalls(endpoint, store, concurrency)
        store.put(RULINGS, self._model, True)

    def apply(self, cases: Iterable[Case]) -> Iterator[Case]:
        return self._calls.in_order(map(self._begin, cases))

    def conclude(self, summary: Summary) -> None:
        self._calls.conclude(summary, "--referee")

    def _begin(self, case: Case) -> Waiting[Ruling]:
        case = replace(case, has_referee=True)
        if (referral := self._checker.referral(case)) is None:
            return Waiting(case)
        question = ruling_key(referral)
        answer = self._calls.answer(
            question, Ruling.from_json, partial(self._ask, question, referral)
        )
        return Waiting(case, answer, lambda ruling: replace(case, ruling=ruling))

    def _ask(self, question: str, referral: Referral) -> Ruling:
        asker = Asker(referral.request, self._prompts, None, NO_DEADLINE)
        ruling = self._referee.rule(referral, asker, cancelled=Future())
        self._calls.count(asker.usage(), ruling.fault)
        if ruling.fault is None:
            self._store.put(question, self._model, ruling.to_json())
        return ruling


def estimate_rulings(
    cases: Iterable[Case], endpoint: PacedEndpoint, store: ReplyStore | None, checker: Checker
) -> Estimate:
    referee, total = Referee(endpoint, Prompts.load().referee), Estimate()
    with seen_questions(endpoint.model, store) as is_new:
        for case in cases:
            if isinstance(case.record, BadRecord):
                total.unreadable += 1
            elif (referral := checker.referral(case)) is None:
                total.not_asked += 1
            elif is_new(ruling_key(referral)):
                total.calls += 1
                total.input_tokens += count_tokens([referee.prompt(referral)]).tokens
            else:
                total.reused += 1
    return total
