"""When the referee is asked, what it rules on, and the verdict that follows from its ruling."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from spex_agents.canonical import sha256_of
from spex_agents.chat.request import Request
from spex_agents.judging.hard import HardDifferences
from spex_agents.judging.references import Reference, read_reference
from spex_agents.judging.tally import Vote
from spex_agents.judging.vouching import Vouching
from spex_agents.matching.fields import read_fields
from spex_agents.matching.kinds import Field, Kind, StepFields
from spex_agents.plans.model import Plan, Step
from spex_agents.policy.effects import is_action
from spex_agents.policy.policy import Policy
from spex_agents.policy.rules import show_path
from spex_agents.verdict import Comparison, Difference, Ruling, Verdict

T = TypeVar("T")

_WORD = re.compile(r"-?\d[\d.,]*\d|-?\w+|[$€£¥%]")
_NO_RULING = "the referee has not ruled on this plan"


@dataclass(frozen=True, slots=True)
class ReferredStep:
    """One of the plan's actions, with the closest call of each verifier that has one."""

    step: Step
    closest: tuple[Step, ...]
    differences: tuple[Difference, ...]
    is_same: bool


@dataclass(frozen=True, slots=True)
class Referral:
    """A plan that waits for a ruling.

    before: the verdict that the verifiers alone give.
    differences: all that a ruling may excuse, wording too. Empty if the models agree.
    instead: the verifiers' actions that the plan lacks, if it has or lacks a whole step.
    """

    plan: Plan
    request: Request
    vouching: Vouching
    before: Verdict
    steps: tuple[ReferredStep, ...]
    differences: tuple[Difference, ...]
    instead: tuple[Step, ...]

    def verdict(self, ruling: Ruling | None) -> Verdict:
        """A ruling on another plan counts as none."""
        if ruling is None or ruling.plan_sha256 != self.plan.sha256:
            waiting = replace(self.before, referee="missing")
            if not waiting.verified:
                return waiting
            return replace(waiting, status="unverified", cause="no_reference", reason=_NO_RULING)
        ruled = replace(
            self.before, ruling=ruling, differences=self.differences, on_topic=(), outage=False
        )
        if fault := ruling.fault:
            failed = replace(ruled, status="error", cause=fault.cause, reason=fault.reason)
            return replace(failed, referee="failed", outage=fault.outage)
        if ruling.allow:
            passed = replace(ruled, status="verified", cause=None, reason=None, referee="allowed")
            return replace(
                passed, differences=(), excused=self.differences, instead=None, advice=()
            )
        refused = replace(ruled, status="rejected", referee="refused")
        if not self.differences:
            return replace(refused, cause="refused", reason="the referee refused the action")
        reason = "the plan differs from the reference, and the referee did not excuse that"
        return replace(refused, cause="mismatch", reason=reason)


@dataclass(frozen=True, slots=True)
class _Support:
    """A reference that matches the plan, or would if the referee excused `differences`."""

    comparison: Comparison
    reference: Reference
    pairs: dict[int, StepFields]
    differences: tuple[Difference, ...]


class Referrer:
    """Weighs the references of one plan for the referee."""

    def __init__(self, plan: Plan, request: Request, policy: Policy) -> None:
        self._plan = plan
        self._request = request
        self._policy = policy
        self._steps = read_fields(plan, request, policy)
        self._hard = HardDifferences(self._steps, request, policy)

    def may_support(self, reply: Any, vote: Vote) -> bool:
        """Whether the reply counts towards the quorum, once the referee has excused the rest."""
        return isinstance(vote, Comparison) and isinstance(self._weigh(reply, vote), _Support)

    def refer(
        self,
        before: Verdict,
        replies: Sequence[Any],
        votes: Sequence[Vote],
        quorum: int,
        *,
        has_ruling: bool = False,
    ) -> Referral | Verdict:
        """The verdict, if it needs no ruling or no ruling could change it."""
        weighed = [
            self._weigh(reply, vote)
            for reply, vote in zip(replies, votes, strict=True)
            if isinstance(vote, Comparison)
        ]
        supports = [each for each in weighed if isinstance(each, _Support)]
        if len(supports) < quorum:
            hard = [each for each in weighed if isinstance(each, str)]
            advice = [f"No referee can excuse this: {each}." for each in hard[:1]]
            return replace(before, referee="not_asked", advice=(*advice, *before.advice))
        supports.sort(key=lambda each: (not each.comparison.matches, len(each.differences)))
        referral = self._referral(before, supports[:quorum])
        if before.verified and not has_ruling and self._is_as_dictated(referral):
            return replace(before, referee="not_asked")
        return referral

    def _weigh(self, reply: Any, comparison: Comparison) -> _Support | str:
        """Its support, or else the first hard difference in words."""
        reference = read_reference(reply, self._plan, self._request, self._policy)
        theirs = {s.index: s for s in read_fields(reference.plan, self._request, self._policy)}
        # Identical plans are not paired by the comparison.
        same = [(index, index) for index in theirs] if comparison.matches else []
        pairs = {ours: theirs[other] for ours, other in comparison.pairs or same}
        if not comparison.matches:
            if reference.interrupted and len(pairs) < len(self._steps):
                return "the verifier was stopped before it had finished"
            if hard := self._hard.first(comparison.differences, pairs, list(theirs.values())):
                return hard
        reported = {(each.step, each.field) for each in comparison.differences}
        reworded = (
            each for each in self._rewordings(pairs) if (each.step, each.field) not in reported
        )
        return _Support(comparison, reference, pairs, (*comparison.differences, *reworded))

    def _rewordings(self, pairs: dict[int, StepFields]) -> Iterator[Difference]:
        """The comparison passes a text near the verifier's, which may yet say the opposite."""
        for ours, theirs in ((s, pairs[s.index]) for s in self._steps if s.index in pairs):
            for path, field in ours.fields.items():
                other = theirs.fields.get(path, field)
                if field.kind in (Kind.AUTHORED, Kind.PROSE) and field.key != other.key:
                    place = ours.index + 1, theirs.index + 1, ours.step.tool, show_path(field.place)
                    yield Difference(
                        "changed", *place, field.value, other.value, "the wording differs"
                    )

    def _referral(self, before: Verdict, supports: list[_Support]) -> Referral:
        differences = _distinct([each for one in supports for each in one.differences])
        steps = []
        for ours in self._steps:
            closest = [one.pairs[ours.index] for one in supports if ours.index in one.pairs]
            own = tuple(each for each in differences if each.step == ours.index + 1)
            is_same = not own and all(each.step == ours.step for each in closest)
            steps.append(
                ReferredStep(ours.step, _distinct([c.step for c in closest]), own, is_same)
            )
        instead = [
            step
            for one in supports
            if any(each.field is None for each in one.differences)
            for index, step in enumerate(one.reference.plan.steps)
            if is_action(step, self._request, self._policy)
            and all(paired.index != index for paired in one.pairs.values())
        ]
        return Referral(
            self._plan,
            self._request,
            self._hard.vouching,
            before,
            tuple(steps),
            differences,
            _distinct(instead),
        )

    def _is_as_dictated(self, referral: Referral) -> bool:
        """Both models made the very same calls, for the first time, with the user's own values."""
        vouching = self._hard.vouching
        for each in referral.steps:
            values = [leaf.value for leaf in vouching.leaves(each.step)]
            if not (each.is_same and values and all(map(vouching.user_gave, values))):
                return False
        return not any(map(self._hard.repeats.has_run, self._steps))


def actions_key(plan: Plan, request: Request, policy: Policy) -> str:
    """The same for a plan that is only reordered, respelt, or given another read or a new key."""
    steps = read_fields(plan, request, policy)
    return sha256_of(
        sorted(
            [
                one.step.tool,
                *sorted(
                    ascii((path, _respelt(field)))
                    for path, field in one.fields.items()
                    if field.kind is not Kind.NONCE
                ),
            ]
            for one in steps
        )
    )


def _respelt(field: Field) -> str:
    """A text counts by its words alone, so that one more "!" draws no new ruling."""
    is_text = field.kind in (Kind.AUTHORED, Kind.PROSE)
    return " ".join(_WORD.findall(field.key.casefold())) if is_text else field.key


def _distinct(items: list[T]) -> tuple[T, ...]:
    """By their text, since arguments cannot be hashed."""
    return tuple({str(item): item for item in items}.values())
