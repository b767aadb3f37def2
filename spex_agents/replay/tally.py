"""Counts over the rows of a replay, in a size that does not grow with the log."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Final

from spex_agents.matching.origins import FieldOrigin
from spex_agents.policy.rules import any_item
from spex_agents.replay.row import Row
from spex_agents.replay.rulings import NOW_WORDS, gate_sentence
from spex_agents.verdict import Difference, Status, Usage, Verdict

STATUSES: Final[tuple[Status, ...]] = ("verified", "rejected", "unverified", "skipped", "error")
SCORE_BINS: Final = 20

# Field names can be data, such as the keys of a mapping from account to amount.
_MOST_FIELDS = 2000
_OTHER_FIELDS = ("(other tools)", "(other fields)")


@dataclass(frozen=True, slots=True)
class Finding:
    """What the terminal shows of a row. `then` and `now` say what becomes of it at the gate."""

    id: str
    place: str
    verdict: Verdict
    time: str | None = None
    thread: str | None = None
    user_message: str | None = None
    then: str | None = None
    now: str | None = None
    invented: tuple[FieldOrigin, ...] = ()

    @classmethod
    def of(cls, row: Row) -> "Finding":
        finding = cls(row.id, row.place, replace(row.verdict, references=()))
        if (record := row.record) is None:
            return finding
        return replace(
            finding,
            time=record.time,
            thread=record.thread,
            user_message=row.user_message,
            then=gate_sentence(record.gate) if record.gate else None,
            now=NOW_WORDS[row.now],
            invented=row.invented,
        )


@dataclass(slots=True)
class Tally:
    """Counts of everything, and the first `keep` findings of each kind in full.

    usage: what the gate's verifier spent, as logged.
    lacks: the records whose log left something out, by what that is.
    on_topic: the verified records with a field that passed on topic alone.
    inventions, other_inventions: the turns with an invented identifier that are no rejection or
        error, and their number.
    """

    keep: int
    statuses: Counter[Status] = field(default_factory=Counter)
    scores: Counter[tuple[Status, int]] = field(default_factory=Counter)
    fields: Counter[tuple[str, str]] = field(default_factory=Counter)
    lacks: Counter[str] = field(default_factory=Counter)
    usage: Usage = field(default_factory=Usage)
    unreadable: int = 0
    on_topic: int = 0
    invented: int = 0
    turns_with_invented: int = 0
    other_inventions: int = 0
    rejections: list[Finding] = field(default_factory=list)
    errors: list[Finding] = field(default_factory=list)
    inventions: list[Finding] = field(default_factory=list)

    @property
    def total(self) -> int:
        return self.statuses.total()

    def add(self, row: Row) -> None:
        verdict, record = row.verdict, row.record
        status = verdict.status
        self.statuses[status] += 1
        if verdict.score is not None:
            self.scores[status, min(int(verdict.score * SCORE_BINS), SCORE_BINS - 1)] += 1
        self.unreadable += record is None
        self.on_topic += bool(verdict.on_topic and verdict.verified)
        self.invented += len(row.invented)
        self.turns_with_invented += bool(row.invented)
        if record and record.lacks:
            self.lacks[record.lacks] += 1
        if record and record.gate and record.gate.usage:
            self.usage += record.gate.usage
        if status == "rejected":
            self.fields.update(rejected_fields(verdict))
            self._remember(row, self.rejections)
        elif status == "error":
            self._remember(row, self.errors)
        elif row.invented:
            self.other_inventions += 1
            self._remember(row, self.inventions)

    def merge(self, later: "Tally") -> None:
        self.statuses.update(later.statuses)
        self.scores.update(later.scores)
        self.lacks.update(later.lacks)
        self.usage += later.usage
        self.unreadable += later.unreadable
        self.on_topic += later.on_topic
        self.invented += later.invented
        self.turns_with_invented += later.turns_with_invented
        self.other_inventions += later.other_inventions
        for key, count in later.fields.items():
            has_room = key in self.fields or len(self.fields) < _MOST_FIELDS
            self.fields[key if has_room else _OTHER_FIELDS] += count
        self.rejections += later.rejections[: self.keep - len(self.rejections)]
        self.errors += later.errors[: self.keep - len(self.errors)]
        self.inventions += later.inventions[: self.keep - len(self.inventions)]

    def _remember(self, row: Row, findings: list[Finding]) -> None:
        if len(findings) < self.keep:
            findings.append(Finding.of(row))


def rejected_fields(verdict: Verdict) -> list[tuple[str, str]]:
    """Each tool and field behind a rejection, once, with the items of a list counted together."""
    return list(dict.fromkeys((d.tool, _field_name(d)) for d in verdict.differences))


def _field_name(difference: Difference) -> str:
    if difference.field is None:
        return f"({difference.kind.replace('_', ' ')})"
    return any_item(difference.field)
