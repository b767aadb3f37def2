"""A check that has started, and waits for the plan that it will judge."""

import asyncio
import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

from spex_agents.judging.tally import Vote
from spex_agents.plans.model import Plan
from spex_agents.threads import off_the_loop
from spex_agents.verdict import Ruling, Usage, Verdict
from spex_agents.verification.bench import Bench
from spex_agents.verification.poll import Poll, Reply
from spex_agents.verification.reads import ReadRunner, Results


def is_sequence(plan: Plan) -> bool:
    """Whether a plan's steps follow one another, which one turn of tool calling cannot express."""
    return plan.ordered and len(plan.steps) > 1


class Pending:
    """What `Verifier.start` returns. Call `verdict` with the plan, or `cancel`.

    An eager check starts before the plan is known. If the plan turns out to be a sequence,
    `poll_for_sequence` asks the models again, for a numbered plan.
    """

    def __init__(
        self, bench: Bench, poll: Poll, poll_for_sequence: Callable[[], Poll] | None
    ) -> None:
        self._bench = bench
        self._polls = [poll]
        self._poll_for_sequence = poll_for_sequence
        self._lock = threading.Lock()

    @property
    def ends(self) -> float:
        """The deadline, on the clock of `time.monotonic`."""
        return self._polls[-1].asker.ends

    def usage(self) -> Usage:
        return sum((poll.asker.usage() for poll in self._polls), Usage())

    def replies(
        self, plan: Plan, runner: ReadRunner | None = None, final_tools: Collection[str] = ()
    ) -> list[Reply]:
        """Blocks until the models have said enough about the plan, or the deadline has passed."""
        with self._lock:
            if self._poll_for_sequence and is_sequence(plan):
                self._polls[0].cancel()
                self._polls.append(self._poll_for_sequence())
                self._poll_for_sequence = None
        bench = self._bench
        results = Results(bench.request, bench.policy, runner) if bench.policy.agents else None
        vote, counted_as = partial(bench.vote, plan), partial(bench.counted_as, plan)
        return self._polls[-1].gather(vote, bench.quorum, final_tools, results, counted_as)

    def first_replies(self, vote_on: Callable[[Reply], Vote]) -> list[Reply]:
        """Each model's first reply, with no look-ahead. For checking a proof without its plan."""
        return self._polls[-1].gather(vote_on, self._bench.quorum)

    def verdict(self, plan: Plan, runner: ReadRunner | None = None) -> Verdict:
        return self.verdict_on(plan, self.replies(plan, runner))

    def verdict_on(
        self, plan: Plan, replies: Sequence[Reply], refusal: Ruling | None = None
    ) -> Verdict:
        """Blocks while the referee is asked. `refusal` is its earlier one of these actions."""
        verdict = self._bench.verdict(plan, replies, self._polls[-1].asker.successor(), refusal)
        return replace(verdict, usage=self.usage() + (verdict.usage or Usage()))

    async def averdict(self, plan: Plan, runner: ReadRunner | None = None) -> Verdict:
        try:
            return await off_the_loop(partial(self.verdict, plan, runner))
        except asyncio.CancelledError:
            self.cancel()
            raise

    def cancel(self) -> None:
        """Begins no further call. Calls in flight are left to their time-out."""
        with self._lock:
            self._poll_for_sequence = None
            self._polls[-1].cancel()
            if not self._bench.cancelled.done():
                self._bench.cancelled.set_result(None)
