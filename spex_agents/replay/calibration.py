"""Choosing a threshold from records labelled right or wrong."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from statistics import NormalDist

from spex_agents.errors import PlanParseError
from spex_agents.judging.judge import judge
from spex_agents.plans.parse import parse_whole_plan
from spex_agents.policy.policy import Policy
from spex_agents.records.record import Record
from spex_agents.replay.row import rejected_fields
from spex_agents.verdict import Verdict

LABELS = ("right", "wrong")
CONFIDENCE = 0.95

_THRESHOLDS = tuple(percent / 100 for percent in range(50, 101, 5))
_Z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)


@dataclass(frozen=True, slots=True)
class Share:
    count: int
    total: int

    @property
    def rate(self) -> float | None:
        return self.count / self.total if self.total else None

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's interval, which has a width even at a count of 0."""
        centre = self.count + _Z**2 / 2
        variance = self.count * (self.total - self.count) / self.total if self.total else 0.0
        spread = _Z * math.sqrt(variance + _Z**2 / 4)
        scale = self.total + _Z**2
        return max(0.0, (centre - spread) / scale), min(1.0, (centre + spread) / scale)


@dataclass(frozen=True, slots=True)
class Level:
    """What a gate would let through at one threshold."""

    threshold: float
    honest: Share
    wrong: Share


class Calibration:
    def __init__(self, policy: Policy) -> None:
        self.totals: Counter[str] = Counter()
        self.left_out: Counter[str] = Counter()
        self.honest_rejections: Counter[tuple[str, str]] = Counter()
        self._own_threshold = policy.threshold
        thresholds = sorted({*_THRESHOLDS, policy.threshold})
        self._policies = {one: replace(policy, threshold=one) for one in thresholds}
        self._accepted: Counter[tuple[str, float]] = Counter()

    def add(self, record: Record) -> None:
        label = (record.label or "").strip().lower()
        if label not in LABELS:
            self.left_out["not labelled right or wrong"] += 1
            return
        if not record.references:
            self.left_out["without a reference"] += 1
            return
        verdicts = self._verdicts(record)
        own = verdicts[self._own_threshold]
        if own.status == "skipped":
            self.left_out["exempt"] += 1
            return
        self.totals[label] += 1
        self._accepted.update((label, at) for at, verdict in verdicts.items() if verdict.verified)
        if label == "right" and not own.verified:
            self.honest_rejections.update(
                rejected_fields(own) or [("(any)", "(unreadable output)")]
            )

    def levels(self) -> list[Level]:
        return [
            Level(at, *(Share(self._accepted[label, at], self.totals[label]) for label in LABELS))
            for at in self._policies
        ]

    def recommend(self, budget: float) -> Level | None:
        """The level that passes most honest plans, of those whose whole interval is in budget."""
        within = [level for level in self.levels() if level.wrong.interval[1] <= budget]
        return max(within, key=lambda level: (level.honest.count, level.threshold), default=None)

    def _verdicts(self, record: Record) -> dict[float, Verdict]:
        try:
            plan = parse_whole_plan(record.plan, record.request.tools)
        except PlanParseError:  # A gate blocks it at any threshold.
            return dict.fromkeys(self._policies, Verdict("error", cause="unreadable_plan"))

        def verdict_at(threshold: float) -> Verdict:
            return judge(plan, record.references, record.request, self._policies[threshold])

        loosest = verdict_at(min(self._policies))
        if loosest.score in (0, 1):  # As for most records: no threshold changes the outcome.
            return dict.fromkeys(self._policies, loosest)
        return {threshold: verdict_at(threshold) for threshold in self._policies}
