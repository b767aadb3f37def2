"""One request put to every verifier model at once."""

import threading
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import cache, partial
from typing import Any, TypeAlias

from spex_agents.chat.answers import Answer
from spex_agents.deadline import until
from spex_agents.judging.tally import Vote, is_settled
from spex_agents.models.faults import fault_from
from spex_agents.threads import in_background, settle
from spex_agents.verdict import Comparison, Fault
from spex_agents.verification.asking import CANCELLED, Asker, Question
from spex_agents.verification.look_ahead import LookAhead
from spex_agents.verification.reads import Results

# A model's reply as it is logged, or why there is none.
Reply: TypeAlias = dict[str, Any] | Fault


class Poll:
    """Creating one starts the model calls, which may be before the solver has answered."""

    def __init__(self, asker: Asker, questions: Sequence[Question], has_budget: bool) -> None:
        self.asker = asker
        self._questions = questions
        self._cancelled: Future[Any] = Future()
        # Either all the first calls fit the budget or none is made. Tokens are counted in the
        # background, because that can be slow and the caller may be an event loop.
        prompts = [question.prompt for question in questions] if has_budget else []
        self._over_budget = cache(partial(asker.reserve, prompts))
        self._counting = threading.Lock()
        self._first_answers = [in_background(partial(self._ask, each)) for each in questions]

    def gather(
        self,
        vote: Callable[[Reply], Vote],
        quorum: int,
        final_tools: Collection[str] = (),
        results: Results | None = None,
        counted_as: Callable[[Reply], Vote] | None = None,
    ) -> list[Reply]:
        """Waits until more replies could not change the outcome, or until the deadline.

        With `results`, each model looks ahead until its `vote` is a match. `counted_as` is a
        reply's vote towards the quorum, where that is another.
        """
        if results is not None:
            self.asker.clock.restart()  # An eager poll began before the solver had answered.
        waiting: dict[Future[Reply], LookAhead | None] = {}
        for question, first in zip(self._questions, self._first_answers, strict=True):
            if results is None or not question.prompt.tools:
                waiting[_then(first, partial(_as_reply, question, final_tools))] = None
            else:
                ahead = LookAhead(self.asker, question, results, final_tools)
                waiting[_then_in_background(first, partial(self._look_ahead, ahead, vote))] = ahead
        try:
            with until(self.asker.ends):
                return self._collect(waiting, counted_as or vote, quorum)
        finally:
            self.asker.stop()

    def cancel(self) -> None:
        self.asker.stop()
        with suppress(InvalidStateError):  # It was cancelled before.
            self._cancelled.set_result(None)

    def _collect(
        self,
        waiting: dict[Future[Reply], LookAhead | None],
        vote: Callable[[Reply], Vote],
        quorum: int,
    ) -> list[Reply]:
        replies: list[Reply] = []
        votes: list[Vote] = []
        while waiting:
            self.asker.clock.wait_for_any([*waiting, self._cancelled])
            done = next((future for future in waiting if future.done()), None)
            if done is None:
                why = CANCELLED if self._cancelled.done() else self.asker.clock.timeout()
                return replies + [_so_far(ahead, why) for ahead in waiting.values()]
            del waiting[done]
            error = done.exception()
            replies.append(done.result() if error is None else fault_from(error, ()))
            if waiting:
                votes.append(vote(replies[-1]))
                if is_settled(votes, quorum, to_come=len(waiting)):
                    break
        return replies

    def _ask(self, question: Question) -> Answer | Fault:
        with self._counting:
            over_budget = self._over_budget()
        return over_budget or self.asker.ask(question)

    def _look_ahead(
        self, ahead: LookAhead, vote: Callable[[Reply], Vote], answer: Answer | Fault
    ) -> Reply:
        def is_enough(reply: Reply) -> bool:
            """True on a match, or on a fault that more rounds cannot mend, as in the embedder."""
            return not isinstance(outcome := vote(reply), Comparison) or outcome.matches

        if isinstance(answer, Fault):
            return answer
        with until(self.asker.ends):
            return ahead.run(answer, is_enough)


def _as_reply(question: Question, final_tools: Collection[str], answer: Answer | Fault) -> Reply:
    if isinstance(answer, Fault):
        return answer
    return answer.action_message(final_tools, text_is_plan=question.text_is_plan)


def _so_far(ahead: LookAhead | None, why: Fault) -> Reply:
    return ahead.reply(interrupted=why) if ahead and ahead.has_reply else why


def _then(
    first: Future[Answer | Fault], change: Callable[[Answer | Fault], Reply]
) -> Future[Reply]:
    """A future of `change(first.result())` that needs no thread of its own."""
    changed: Future[Reply] = Future()
    first.add_done_callback(lambda _: settle(changed, lambda: change(first.result())))
    return changed


def _then_in_background(
    first: Future[Answer | Fault], work: Callable[[Answer | Fault], Reply]
) -> Future[Reply]:
    """Like `_then`, for slow work. It takes its thread only once `first` has given one up."""
    done: Future[Reply] = Future()

    def start(_: object) -> None:
        working = in_background(lambda: work(first.result()))
        working.add_done_callback(lambda _: settle(done, working.result))

    first.add_done_callback(start)
    return done
