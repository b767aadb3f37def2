"""A re-prompt under way, waiting for the plan that it will judge."""

import asyncio
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from spex_agents.chat.request import Request
from spex_agents.errors import EmbedderError
from spex_agents.judging.quorum import Tally
from spex_agents.matching.policy import Policy
from spex_agents.models.faults import fault
from spex_agents.plans.model import Plan
from spex_agents.proofs.task import PlanTask
from spex_agents.threads import off_the_loop
from spex_agents.verdict import Usage, Verdict
from spex_agents.verification.polling import Poll, Reference


def is_sequence(plan: Plan) -> bool:
    """Whether a plan runs ahead of its results, which one turn of tool calling cannot do."""
    return plan.ordered and len(plan.steps) > 1


class Pending:
    """`poll_for_sequence` replaces `poll` if the plan turns out to be a sequence."""

    def __init__(
        self,
        request: Request,
        policy: Policy,
        new_tally: Callable[[], Tally],
        poll: Poll,
        poll_for_sequence: Callable[[], Poll] | None,
    ) -> None:
        self._request = request
        self._policy = policy
        self._new_tally = new_tally
        self._polls = [poll]
        self._poll_for_sequence = poll_for_sequence
        self._lock = threading.Lock()

    def verdict(self, plan: Plan) -> Verdict:
        """Blocks until the outcome is settled or the deadline has passed."""
        with self._lock:
            if self._poll_for_sequence and is_sequence(plan):
                self._polls[0].cancel()
                self._polls.append(self._poll_for_sequence())
                self._poll_for_sequence = None
        return self.judge(lambda ours: PlanTask(self._request, ours, self._policy).judge_plan(plan))

    async def averdict(self, plan: Plan) -> Verdict:
        try:
            return await off_the_loop(partial(self.verdict, plan))
        except asyncio.CancelledError:
            self.cancel()
            raise

    def judge(self, vote_on: Callable[[Plan], Verdict]) -> Verdict:
        """Tallies `vote_on(reference)` for each reference as it arrives."""
        poll, tally, references = self._polls[-1], self._new_tally(), []
        try:
            for answer in poll.answers():
                if isinstance(answer, Reference):
                    references.append(answer.message)
                    tally.add(vote_on(answer.plan))
                else:
                    tally.add(answer)
                if tally.settled:
                    break
            verdict = tally.verdict(poll.missing)
        except EmbedderError as error:
            verdict = fault("embedder_failed", str(error))
        finally:
            poll.stop()
        usage = sum((each.usage() for each in self._polls), Usage())
        return replace(verdict, usage=usage, references=tuple(references))

    def cancel(self) -> None:
        """Begins no further call. Calls in flight are left to their time-out."""
        with self._lock:
            self._poll_for_sequence = None
            self._polls[-1].cancel()
