"""Asks a model for the references, as --model does."""

import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from functools import partial

from spex_agents.errors import InputError
from spex_agents.judging.references import INTERRUPTED
from spex_agents.plans.model import Plan
from spex_agents.records.record import BadRecord, Record
from spex_agents.records.scratch import scratch_database
from spex_agents.replay.check import Checker, fault_for
from spex_agents.replay.pacing import PacedEndpoint
from spex_agents.replay.pools import in_order
from spex_agents.replay.replies import ReplyStore, plan_to_verify, question_key
from spex_agents.replay.row import Case
from spex_agents.replay.summary import Summary, counted
from spex_agents.threads import in_background
from spex_agents.verdict import Fault, Unchecked, Usage
from spex_agents.verification.poll import Reply
from spex_agents.verification.verifier import Verifier

# The endpoint has its own time-out for each call. A deadline would also count the wait for --rpm.
_NO_DEADLINE = 86_400
# Records held for each call in flight, so that one slow reply does not hold up the others.
_WAITING_PER_CALL = 32


@dataclass(frozen=True, slots=True)
class _Waiting:
    case: Case
    answer: Future[Reply] | None = None

    def done(self) -> bool:
        return self.answer is None or self.answer.done()

    def result(self) -> Case:
        record = self.case.record
        if self.answer is None or isinstance(record, BadRecord):
            return self.case
        answer = self.answer.result()
        if isinstance(answer, Fault):
            return Case(record, answer)
        return Case.with_references(record, [answer])


class Reprompter:
    """Asks once for each distinct request that has no saved reply, and saves each as it comes."""

    def __init__(
        self, endpoint: PacedEndpoint, store: ReplyStore, checker: Checker, concurrency: int
    ) -> None:
        self._endpoint = endpoint
        self._verifier = Verifier(endpoint, checker.policy, deadline=_NO_DEADLINE)
        self._store = store
        self._checker = checker
        self._window = concurrency * _WAITING_PER_CALL
        self._free_calls = threading.Semaphore(concurrency)
        self._in_flight: dict[str, Future[Reply]] = {}
        self._lock = threading.Lock()
        self._usage = Usage()
        self._answered = 0
        self._reused = 0

    def apply(self, cases: Iterable[Case]) -> Iterator[Case]:
        return in_order(map(self._begin, cases), lambda: self._window)

    def conclude(self, summary: Summary) -> None:
        usage = summary.usage = self._usage
        if self._answered or self._reused:
            summary.notes.append(
                f"{self._endpoint.model} answered {counted(self._answered, 'request')}, using"
                f" {'about ' * usage.estimated}{usage.input_tokens:,} input and"
                f" {usage.output_tokens:,} output tokens; {counted(self._reused, 'record')} reused"
                f" a reply. Replay offline with --replies {self._store.path} and no --model."
            )
        if host := self._endpoint.unreachable_host:
            summary.warnings.append(f"could not reach {host}: check --base-url and the server")
        if self._endpoint.dead_end is not None:
            summary.warnings.append(
                "the endpoint kept failing, so it was not asked again;"
                " run the same command to resume"
            )

    def _begin(self, case: Case) -> _Waiting:
        found = plan_to_verify(case, self._checker)
        if isinstance(found, Case):
            return _Waiting(found)
        record, plan = found
        question = question_key(record, plan, self._checker.policy)
        # Look at running calls first. A call saves its reply before it ends, so none is missed.
        if answer := self._in_flight.get(question):
            self._reused += 1
            return _Waiting(case, answer)
        if reply := self._store.get(question).get(self._endpoint.model):
            self._reused += 1
            return _Waiting(Case.with_references(record, [reply]))
        self._free_calls.acquire()
        answer = in_background(partial(self._ask, question, record, plan))
        self._in_flight[question] = answer
        answer.add_done_callback(partial(self._release, question))
        return _Waiting(case, answer)

    def _release(self, question: str, _: Future[Reply]) -> None:
        del self._in_flight[question]
        self._free_calls.release()

    def _ask(self, question: str, record: Record, plan: Plan) -> Reply:
        try:
            # The workers judge the reply, in the same way as they judge a saved one.
            pending = self._verifier.start(record.request, plan)
            (reply,) = pending.replies(plan)
        except Exception as error:
            return fault_for(error)
        if not isinstance(reply, Fault) or reply.cause in ("refusal", "unreadable_reply"):
            with self._lock:
                self._answered += 1
                self._usage += pending.usage()
        if isinstance(reply, Fault) or INTERRUPTED in reply:
            return reply
        self._store.put(question, self._endpoint.model, reply)
        return reply


@dataclass(slots=True)
class Estimate:
    """What a live run would do. The four counts of records add up to all of them."""

    calls: int = 0
    reused: int = 0
    not_asked: int = 0
    unreadable: int = 0
    input_tokens: int = 0


def estimate(
    cases: Iterable[Case], endpoint: PacedEndpoint, store: ReplyStore | None, checker: Checker
) -> Estimate:
    verifier, total = Verifier(endpoint, checker.policy), Estimate()
    with closing(scratch_database("CREATE TABLE questions (question TEXT PRIMARY KEY)")) as seen:
        for case in cases:
            found = plan_to_verify(case, checker)
            if isinstance(found, Case):
                unreadable = not isinstance(found.why_no_reference, Unchecked)
                total.unreadable += unreadable
                total.not_asked += not unreadable
                continue
            question = question_key(*found, checker.policy)
            new = seen.execute("INSERT OR IGNORE INTO questions VALUES (?)", [question]).rowcount
            if not new or (store is not None and endpoint.model in store.get(question)):
                total.reused += 1
            else:
                _add_call(total, verifier, *found)
    return total


def _add_call(total: Estimate, verifier: Verifier, record: Record, plan: Plan) -> None:
    try:
        total.input_tokens += verifier.estimate(record.request, plan).input_tokens
        total.calls += 1
    except InputError:
        total.unreadable += 1
