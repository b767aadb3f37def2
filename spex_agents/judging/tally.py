"""From the votes of several references to one outcome."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

from spex_agents.verdict import Comparison, Fault, Verdict

Vote: TypeAlias = Comparison | Fault

_TOO_FEW = Fault("verifier_failed", "too few references were recorded")


def majority(voters: int) -> int:
    return voters // 2 + 1


def deciding_vote(votes: Sequence[Vote], quorum: int) -> Vote:
    """A match if `quorum` votes agree, and a mismatch if so many disagree that they never could.

    Where failed or missing votes could have tipped the outcome, it is a fault.
    """
    agreeing, dissenting, failed = _by_outcome(votes)
    if len(agreeing) >= quorum:
        return agreeing[-quorum]  # The lowest score among the best `quorum` votes.
    if len(dissenting) > max(len(votes) - quorum, 0):
        return dissenting[-1]
    # Prefer a fault that is not an outage, because an outage can let the gate fail open.
    return min(failed, key=lambda fault: fault.outage, default=_TOO_FEW)


def is_settled(votes: Sequence[Vote], quorum: int, to_come: int) -> bool:
    """Whether the outcome is the same however the votes still to come fall."""
    agreeing, dissenting, _ = (len(group) for group in _by_outcome(votes))
    spare = len(votes) + to_come - quorum
    if agreeing >= quorum or dissenting > spare:
        return True
    return agreeing + to_come < quorum and dissenting + to_come <= spare


def tally(votes: Sequence[Vote], quorum: int) -> Verdict:
    """The deciding vote as a verdict, with the count of votes where there are several."""
    verdict = deciding_vote(votes, quorum).verdict()
    if len(votes) == quorum == 1:
        return verdict
    agreeing, dissenting, failed = _by_outcome(votes)
    if verdict.status == "error" and dissenting:
        verdict = replace(verdict, differences=dissenting[-1].differences)
    count = (
        f"{len(agreeing)} agreed, {len(dissenting)} differed and {len(failed)} failed, "
        f"with a quorum of {quorum}"
    )
    return replace(verdict, reason=f"{verdict.reason}; {count}" if verdict.reason else count)


def _by_outcome(votes: Sequence[Vote]) -> tuple[list[Comparison], list[Comparison], list[Fault]]:
    """The agreeing, dissenting and failed votes. The closest comparison is the last of its list."""
    compared = [vote for vote in reversed(votes) if isinstance(vote, Comparison)]
    compared.sort(key=lambda vote: (vote.score, vote.overlap or 0.0))
    return (
        [vote for vote in compared if vote.matches],
        [vote for vote in compared if not vote.matches],
        [vote for vote in votes if isinstance(vote, Fault)],
    )
