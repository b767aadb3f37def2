"""From several references to one verdict. The live check and offline replay share this tally."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from spex_agents.chat.tools import Tools
from spex_agents.errors import InputError, PlanParseError
from spex_agents.matching.compare import compare
from spex_agents.matching.policy import Policy
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan
from spex_agents.verdict import Verdict

_NO_REFERENCE = Verdict("unverified", cause="no_reference", reason="nothing to compare with")


def majority(voters: int) -> int:
    return voters // 2 + 1


class Tally:
    """Each vote is a verdict: verified agrees, rejected dissents, and an error is a failed vote.

    A plan is verified once `quorum` votes agree, and rejected once dissent alone has put the
    quorum out of reach. Where failed votes could have tipped it, the outcome is an error.
    """

    def __init__(self, voters: int, quorum: int) -> None:
        self._voters = voters
        self._quorum = quorum
        self._agreeing: list[Verdict] = []
        self._dissenting: list[Verdict] = []
        self._failed: list[Verdict] = []
        self._exempt: Verdict | None = None

    def add(self, vote: Verdict) -> None:
        if vote.status == "verified":
            self._agreeing.append(vote)
        elif vote.status == "rejected":
            self._dissenting.append(vote)
        elif vote.status == "skipped":
            self._exempt = vote
        else:
            self._failed.append(vote)

    @property
    def settled(self) -> bool:
        """Whether no vote still to come can change the status."""
        agreeing, dissenting = len(self._agreeing), len(self._dissenting)
        spare = self._voters - self._quorum
        if self._exempt is not None or agreeing >= self._quorum or dissenting > spare:
            return True
        to_come = self._voters - agreeing - dissenting - len(self._failed)
        return agreeing + to_come < self._quorum and dissenting + to_come <= spare

    def verdict(self, missing: Verdict) -> Verdict:
        """The outcome so far. `missing` stands for the votes that never came."""
        if self._exempt is not None:
            return self._exempt
        if len(self._agreeing) >= self._quorum:
            # The weakest vote that the quorum needs, so that the score still decides the status.
            deciding = sorted(self._agreeing, key=_closeness)[-self._quorum]
        elif len(self._dissenting) > self._voters - self._quorum:
            deciding = max(self._dissenting, key=_closeness)
        else:
            deciding = self._failed[0] if self._failed else missing
            if self._dissenting:
                closest = max(self._dissenting, key=_closeness)
                deciding = replace(deciding, differences=closest.differences)
        return deciding if self._voters == 1 else self._with_count(deciding)

    def _with_count(self, deciding: Verdict) -> Verdict:
        count = (
            f"{len(self._agreeing)} agreed, {len(self._dissenting)} differed and "
            f"{len(self._failed)} failed, with a quorum of {self._quorum}"
        )
        return replace(deciding, reason=f"{deciding.reason}; {count}" if deciding.reason else count)


def compare_with_references(
    plan: Plan,
    references: Sequence[Any],
    tools: Tools,
    policy: Policy | None,
    quorum: int | None = None,
) -> Verdict:
    """Tallies recorded references. May raise `EmbedderError`."""
    if not references:
        return _NO_REFERENCE
    if quorum is None:
        quorum = majority(len(references))
    if type(quorum) is not int or quorum < 1:
        raise InputError(f"quorum: expected a whole number of at least 1, got {quorum!r}")
    if quorum == len(references) == 1:
        return _recorded_vote(plan, references[0], 1, tools, policy)
    tally = Tally(max(len(references), quorum), quorum)
    for number, reference in enumerate(references, 1):
        tally.add(_recorded_vote(plan, reference, number, tools, policy))
    too_few = Verdict("error", cause="verifier_failed", reason="too few references were recorded")
    return tally.verdict(missing=too_few)


def _recorded_vote(
    plan: Plan, reference: Any, number: int, tools: Tools, policy: Policy | None
) -> Verdict:
    try:
        parsed = parse_plan(reference, tools)
    except PlanParseError as error:
        return Verdict("error", cause="unreadable_reply", reason=f"reference {number}: {error}")
    return compare(plan, parsed, tools, policy)


def _closeness(vote: Verdict) -> tuple[float, float]:
    return vote.score or 0.0, vote.overlap or 0.0
