"""The calls that a replay makes, and the references that --model asks for."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from spex_agents.errors import InputError
from spex_agents.judging.references import INTERRUPTED
from spex_agents.plans.model import Plan
from spex_agents.records.record import Record
from spex_agents.records.scratch import scratch_database
from spex_agents.replay.check import Checker, fault_for
from spex_agents.replay.pacing import PacedEndpoint
from spex_agents.replay.pools import in_order
from spex_agents.replay.replies import ReplyStore, plan_to_verify, question_key
from spex_agents.replay.row import Case
from spex_agents.replay.summary import Summary, counted, tokens_in
from spex_agents.threads import in_background
from spex_agents.verdict import Fault, Unchecked, Usage
from spex_agents.verification.poll import Reply
from spex_agents.verification.verifier import Verifier

T = TypeVar("T")

# The endpoint has its own time-out for each call. A deadline would also count the wait for --rpm.
NO_DEADLINE = 86_400
# Records held for each call in flight, so that one slow reply does not hold up the others.
_WAITING_PER_CALL = 32


@dataclass(frozen=True, slots=True)
class Waiting(Generic[T]):
    """A case, and what `then` makes of it once its `answer` is in."""

    case: Case
    answer: Future[T] | None = None
    then: Callable[[T], Case] | None = None

    def done(self) -> bool:
        return self.answer is None or self.answer.done()

    def result(self) -> Case:
        return self.then(self.answer.result()) if self.answer and self.then else self.case


class LiveCalls(Generic[T]):
    """The calls to one model: one for each distinct question that has no saved reply."""

    def __init__(self, endpoint: PacedEndpoint, store: ReplyStore, concurrency: int) -> None:
        self._endpoint = endpoint
        self._store = store
        self._window = concurrency * _WAITING_PER_CALL
        self._free_calls = threading.Semaphore(concurrency)
        self._in_flight: dict[str, Future[T]] = {}
        self._lock = threading.Lock()
        self._usage = Usage()
        self._answered = 0
        self._reused = 0

    def in_order(self, cases: Iterable[Waiting[T]]) -> Iterator[Case]:
        return in_order(cases, lambda: self._window)

    def answer(
        self, question: str, read: Callable[[Any], T | None], ask: Callable[[], T]
    ) -> Future[T]:
        """`read` takes a saved reply, or None. `ask` must save its reply before it returns."""
        # Look at running calls first. A call saves its reply before it ends, so none is missed.
        if answer := self._in_flight.get(question):
            self._reused += 1
        elif saved := read(self._store.get(question).get(self._endpoint.model)):
            self._reused += 1
            answer = Future()
            answer.set_result(saved)
        else:
            self._free_calls.acquire()
            answer = self._in_flight[question] = in_background(ask)
            answer.add_done_callback(partial(self._release, question))
        return answer

    def count(self, usage: Usage, fault: Fault | None) -> None:
        """A reply is paid for even if it is of no use."""
        if fault is None or fault.cause in ("refusal", "unreadable_reply"):
            with self._lock:
                self._answered += 1
                self._usage += usage

    def conclude(self, summary: Summary, flag: str) -> None:
        usage = self._usage
        summary.usage += usage
        if self._answered or self._reused:
            summary.notes.append(
                f"{self._endpoint.model} answered {counted(self._answered, 'request')}, using"
                f" {tokens_in(usage)}; {counted(self._reused, 'record')} reused"
                f" a reply. Replay offline with --replies {self._store.path} and no {flag}."
            )
        if host := self._endpoint.unreachable_host:
            summary.warnings.append(f"could not reach {host}: check --base-url and the server")
        if self._endpoint.dead_end is not None:
            summary.warnings.append(
                "the endpoint kept failing, so it was not asked again;"
                " run the same command to resume"
            )

    def _release(self, question: str, _: Future[T]) -> None:
        del self._in_flight[question]
        self._free_calls.release()


class Reprompter:
    """Asks once for each distinct request that has no saved reply, and saves each as it comes."""

    def __init__(
        self, endpoint: PacedEndpoint, store: ReplyStore, checker: Checker, concurrency: int
    ) -> None:
        self._model = endpoint.model
        self._verifier = Verifier(endpoint, checker.policy, deadline=NO_DEADLINE)
        self._store = store
        self._checker = checker
        self._calls: LiveCalls[Reply] = LiveCalls(endpoint, store, concurrency)

    def apply(self, cases: Iterable[Case]) -> Iterator[Case]:
        return self._calls.in_order(map(self._begin, cases))

    def conclude(self, summary: Summary) -> None:
        self._calls.conclude(summary, "--model")

    def _begin(self, case: Case) -> Waiting[Reply]:
        found = plan_to_verify(case, self._checker)
        if isinstance(found, Case):
            return Waiting(found)
        record, plan = found
        question = question_key(record, plan, self._checker.policy)
        ask = partial(self._ask, question, record, plan)
        answer = self._calls.answer(question, lambda saved: saved, ask)
        return Waiting(case, answer, partial(_with_reply, record))

    def _ask(self, question: str, record: Record, plan: Plan) -> Reply:
        try:
            # The workers judge the reply, in the same way as they judge a saved one.
            pending = self._verifier.start(record.request, plan)
            (reply,) = pending.replies(plan)
        except Exception as error:
            return fault_for(error)
        self._calls.count(pending.usage(), reply if isinstance(reply, Fault) else None)
        if isinstance(reply, Fault) or INTERRUPTED in reply:
            return reply
        self._store.put(question, self._model, reply)
        return reply


def _with_reply(record: Record, reply: Reply) -> Case:
    return (
        Case(record, reply) if isinstance(reply, Fault) else Case.with_references(record, [reply])
    )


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
    with seen_questions(endpoint.model, store) as is_new:
        for case in cases:
            found = plan_to_verify(case, checker)
            if isinstance(found, Case):
                unreadable = not isinstance(found.why_no_reference, Unchecked)
                total.unreadable += unreadable
                total.not_asked += not unreadable
                continue
            if is_new(question_key(*found, checker.policy)):
                _add_call(total, verifier, *found)
            else:
                total.reused += 1
    return total


@contextmanager
def seen_questions(model: str, store: ReplyStore | None) -> Iterator[Callable[[str], bool]]:
    """Gives a test for whether a question has neither come before nor got a saved reply."""

    def is_new(question: str) -> bool:
        new = seen.execute("INSERT OR IGNORE INTO questions VALUES (?)", [question]).rowcount
        return bool(new) and (store is None or model not in store.get(question))

    with closing(scratch_database("CREATE TABLE questions (question TEXT PRIMARY KEY)")) as seen:
        yield is_new


def _add_call(total: Estimate, verifier: Verifier, record: Record, plan: Plan) -> None:
    try:
        total.input_tokens += verifier.estimate(record.request, plan).input_tokens
        total.calls += 1
    except InputError:
        total.unreadable += 1
