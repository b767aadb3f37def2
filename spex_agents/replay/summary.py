"""The outcome of a whole replay: its counts, which do not grow with the log, and their words."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Final

from spex_agents.errors import SpexError
from spex_agents.logs.gaps import NO_SCHEMAS, NO_TOOLS
from spex_agents.matching.origins import FieldOrigin
from spex_agents.replay.excerpts import has_conversation
from spex_agents.replay.row import NOW_WORDS, Row, gate_sentence, rejected_fields
from spex_agents.replay.runs import RunEnd, RunTotals
from spex_agents.verdict import Status, Usage, Verdict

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
    turns_searched: those with a call and its conversation, where one could be found invented.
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
    turns_searched: int = 0
    other_inventions: int = 0
    rejections: list[Finding] = field(default_factory=list)
    errors: list[Finding] = field(default_factory=list)
    inventions: list[Finding] = field(default_factory=list)

    @property
    def total(self) -> int:
        return self.statuses.total()

    @property
    def none_invented(self) -> bool:
        return bool(self.turns_searched) and not self.invented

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
        self.turns_searched += bool(record and row.plan.steps and has_conversation(record))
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
        self.turns_searched += later.turns_searched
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


@dataclass(slots=True)
class Summary:
    """`usage` is what this replay spent on a model, and `notes` are sentences for the reader.

    `failure` is what cut the replay short. `marked` has each marked block that the policy would
    not block: what becomes of it, its turn and its calls.
    """

    sources: list[str]
    threshold: float
    tally: Tally
    has_policy_file: bool = False
    runs: RunTotals = field(default_factory=RunTotals)
    usage: Usage = field(default_factory=Usage)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failure: SpexError | None = None
    marked: list[tuple[str, str, str]] = field(default_factory=list)

    @property
    def exit_status(self) -> int:
        if self.failure is not None or self.tally.statuses["error"]:
            return 2
        return 1 if self.tally.statuses["rejected"] else 0


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


_NOW = {
    RunEnd.STOPPED: "would be stopped",
    RunEnd.HELD_UP: "would go on after a block",
    RunEnd.FINISHES: "would finish",
    RunEnd.UNKNOWN: "cannot be judged",
}


def notes_on(tally: Tally) -> Iterator[str]:
    for lack, count in sorted(tally.lacks.items()):
        remedy = " Give them with --tools FILE." if lack in (NO_TOOLS, NO_SCHEMAS) else ""
        yield f"{counted(count, 'record')} cannot be sent to a model: {lack}.{remedy}"
    if unverified := tally.statuses["unverified"]:
        yield (
            f"{counted(unverified, 'record')} had no reference. To verify, re-prompt"
            " a model with --model NAME (--dry-run gives the cost), or compare with another log of"
            " the same requests with --against LOG."
        )
    if tally.on_topic:
        yield f"In {counted(tally.on_topic, 'verified record')}, text passed on its topic alone."


def overview(summary: Summary) -> Iterator[str]:
    """Runs are left out where each is one record, since the counts of records then say it all."""
    runs, tally = summary.runs, summary.tally
    if tally.invented:
        invented = counted(tally.invented, "invented identifier")
        yield f"{invented} in {counted(tally.turns_with_invented, 'turn')}."
    elif tally.none_invented:
        yield f"No invented identifier in {counted(tally.turns_searched, 'turn')} with calls."
    if tally.usage.calls:
        yield _cost(tally)
    if runs.gated or 0 < runs.ends.total() < tally.total - tally.unreadable:
        if runs.conversations.total() < runs.ends.total():
            yield _endings("conversation", runs.conversations)
        yield _endings("run", Counter({end: runs.ending_now(end) for end in RunEnd}))
    if runs.gated:
        yield changes(summary)


def _endings(noun: str, ends: Counter[RunEnd]) -> str:
    counts = ", ".join(f"{ends[end]:,} {words}" for end, words in _NOW.items() if ends[end])
    return f"{counted(ends.total(), noun)}: {counts}."


def changes(summary: Summary) -> str:
    """How this policy differs from the gate that wrote the log."""
    runs = summary.runs
    if not runs.changed_turns:
        return "This policy rules on every turn as the gate did."
    by_run = {
        "would now finish": runs.changed_to(RunEnd.FINISHES, RunEnd.HELD_UP),
        "would now be stopped": runs.changed_to(RunEnd.STOPPED),
        "cannot be judged from this log": runs.changed_to(RunEnd.UNKNOWN),
    }
    by_turn = {
        "would now be allowed": runs.changed_turns["allow"],
        "would now be blocked": runs.changed_turns["block"],
        "cannot be judged": runs.changed_turns["unknown"],
    }
    of_runs = _listed(by_run, "run") or "no run ends in another way"
    hint = "" if summary.has_policy_file else " This is the default policy: see --policy FILE."
    return f"Against the gate's own rulings, {of_runs}; {_listed(by_turn, 'turn')}.{hint}"


def _listed(counts: dict[str, int], noun: str) -> str:
    return ", ".join(f"{counted(count, noun)} {words}" for words, count in counts.items() if count)


def _cost(tally: Tally) -> str:
    usage = tally.usage
    return f"The gate made {counted(usage.calls, 'verifier call')}, using {tokens_in(usage)}."


def tokens_in(usage: Usage) -> str:
    cached = f" ({usage.cached_input_tokens:,} cached)" if usage.cached_input_tokens else ""
    return (
        f"{'about ' * usage.estimated}{usage.input_tokens:,} input{cached} and"
        f" {usage.output_tokens:,} output tokens"
    )
