"""The limits that a plan breaks, and what they make of its verdict."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

from spex_agents.policy.limits import Limit
from spex_agents.verdict import Difference, Verdict

APPROVED_IN_VAIN = "its turn breaks a limit"
"""What a log says of a call that a person let run, and that a limit then stopped."""

_OVER_LIMIT = "a call breaks a limit of the policy"


@dataclass(frozen=True, slots=True)
class Breaches:
    """False if there are none. Only those in `askable` can be excused, and only by a person.

    `questions` name what each of those asks a person to excuse, whatever has been spent by then.
    """

    hard: tuple[Difference, ...] = ()
    askable: tuple[Difference, ...] = ()
    questions: tuple[str, ...] = ()

    @classmethod
    def of(cls, limit: Limit, *differences: Difference) -> Breaches:
        if not limit.asks:
            return cls(differences)
        questions = (f"{limit.tool} {one.field or ''}: {one.reason}" for one in differences)
        return cls((), differences, tuple(questions))

    def __bool__(self) -> bool:
        return bool(self.hard or self.askable)

    def __add__(self, other: Breaches) -> Breaches:
        return Breaches(
            self.hard + other.hard, self.askable + other.askable, self.questions + other.questions
        )

    def excusing(self, questions: Collection[str]) -> Breaches:
        """What is left can no longer be excused."""
        asked = zip(self.askable, self.questions, strict=True)
        return Breaches((*self.hard, *(one for one, text in asked if text not in questions)))

    def applied_to(self, verdict: Verdict | None = None) -> Verdict:
        """The verdict with these breaches in it. Give none if no model was asked.

        Where a person could excuse them all, a rejection or a lasting error keeps its own cause,
        since excusing a limit does not answer it.
        """
        verdict = verdict if verdict is not None else Verdict("skipped")
        if not self:
            return verdict
        others = (one for one in verdict.differences if one.kind != "limit")
        verdict = replace(verdict, differences=(*self.hard, *self.askable, *others))
        is_lasting = verdict.status in ("rejected", "error") and not verdict.outage
        if (is_lasting and not self.hard) or verdict.cause == "bad_proof":
            return verdict
        reason = _OVER_LIMIT + (f"; also, {verdict.reason}" if verdict.outage else "")
        return replace(
            verdict, status="rejected", cause="over_limit", score=0.0, reason=reason, outage=False
        )
