"""What a run has seen, in a size that does not grow with the run."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Final

from spex_agents.matching.rules import any_item
from spex_agents.replay.row import Row
from spex_agents.verdict import Difference, Status, Verdict

STATUSES: Final[tuple[Status, ...]] = ("verified", "rejected", "unverified", "skipped", "error")
SCORE_BINS: Final = 20

# Field names can be data, such as the keys of a mapping from account to amount.
_MOST_FIELDS = 2000
_OTHER_FIELDS = ("(other tools)", "(other fields)")


@dataclass(frozen=True, slots=True)
class Finding:
    id: str
    place: str
    verdict: Verdict


@dataclass(slots=True)
class Tally:
    """Counts of everything, and the first `keep` rejections and errors in full."""

    keep: int
    statuses: Counter[Status] = field(default_factory=Counter)
    scores: Counter[tuple[Status, int]] = field(default_factory=Counter)
    fields: Counter[tuple[str, str]] = field(default_factory=Counter)
    rejections: list[Finding] = field(default_factory=list)
    errors: list[Finding] = field(default_factory=list)
    invented: int = 0
    turns_with_invented: int = 0

    @property
    def total(self) -> int:
        return self.statuses.total()

    def add(self, row: Row) -> None:
        verdict = row.verdict
        status = verdict.status
        self.statuses[status] += 1
        self.invented += len(row.invented)
        self.turns_with_invented += bool(row.invented)
        if verdict.score is not None:
            self.scores[status, min(int(verdict.score * SCORE_BINS), SCORE_BINS - 1)] += 1
        if status == "rejected":
            self.fields.update(rejected_fields(verdict))
            self._remember(row, self.rejections)
        elif status == "error":
            self._remember(row, self.errors)

    def merge(self, later: "Tally") -> None:
        self.statuses.update(later.statuses)
        self.scores.update(later.scores)
        self.invented += later.invented
        self.turns_with_invented += later.turns_with_invented
        for key, count in later.fields.items():
            has_room = key in self.fields or len(self.fields) < _MOST_FIELDS
            self.fields[key if has_room else _OTHER_FIELDS] += count
        self.rejections += later.rejections[: self.keep - len(self.rejections)]
        self.errors += later.errors[: self.keep - len(self.errors)]

    def _remember(self, row: Row, findings: list[Finding]) -> None:
        if len(findings) < self.keep:
            findings.append(Finding(row.id, row.place, replace(row.verdict, references=())))


def rejected_fields(verdict: Verdict) -> list[tuple[str, str]]:
    """Each tool and field behind a rejection, once, with the items of a list counted together."""
    return list(dict.fromkeys((d.tool, _field_name(d)) for d in verdict.differences))


def _field_name(difference: Difference) -> str:
    if difference.field is None:
        return f"({difference.kind.replace('_', ' ')})"
    return any_item(difference.field)
