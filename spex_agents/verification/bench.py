"""From the verifiers' replies to a verdict, by way of the referee where a ruling is due."""

from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any

from spex_agents.chat.request import Request
from spex_agents.deadline import until
from spex_agents.judging.judge import hear, vote
from spex_agents.judging.referral import Referral, Referrer
from spex_agents.judging.tally import Vote
from spex_agents.plans.model import Plan
from spex_agents.policy.policy import Policy
from spex_agents.verdict import Comparison, Ruling, Usage, Verdict
from spex_agents.verification.asking import Asker
from spex_agents.verification.referee import Referee


@dataclass(frozen=True, slots=True)
class Bench:
    """Judges the plans for one request. Setting `cancelled` ends the wait for the referee."""

    request: Request
    policy: Policy
    quorum: int
    referee: Referee | None
    cancelled: Future[None] = field(default_factory=Future)

    def vote(self, plan: Plan, reply: Any) -> Vote:
        return vote(plan, reply, self.request, self.policy)

    def counted_as(self, plan: Plan, reply: Any) -> Vote:
        """A reply whose differences the referee may excuse is no dissent yet."""
        cast = self.vote(plan, reply)
        if self.referee is None or not isinstance(cast, Comparison) or cast.matches:
            return cast
        referrer = Referrer(plan, self.request, self.policy)
        return replace(cast, cause=None) if referrer.may_support(reply, cast) else cast

    def verdict(
        self, plan: Plan, replies: Sequence[Any], asker: Asker, refusal: Ruling | None
    ) -> Verdict:
        """Its usage is the referee's. A `refusal` of the same actions stands in for a new call."""
        with until(asker.ends):
            heard = hear(
                plan,
                replies,
                self.request,
                self.policy,
                quorum=self.quorum,
                referee=self.referee is not None,
                has_ruling=refusal is not None,
            )
        if not (isinstance(heard, Referral) and self.referee):
            assert isinstance(heard, Verdict)
            return replace(heard, usage=Usage())
        if refusal is None:
            ruling = self.referee.rule(heard, asker, self.cancelled)
        else:
            ruling = Ruling(False, refusal.reason, plan.sha256)
        return replace(heard.verdict(ruling), usage=asker.usage())
