"""A replay from end to end: read, pass through the stages, check in workers, report in order."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Protocol, TypeAlias, TypeVar

from spex_agents.errors import SpexError
from spex_agents.logs.read import Batch
from spex_agents.replay.check import Checker, fault_for
from spex_agents.replay.masking import mask_for_sharing
from spex_agents.replay.policy_names import NameCheck
from spex_agents.replay.reports import Renderer, Report
from spex_agents.replay.row import Case, Row
from spex_agents.replay.runs import RunIndex, TurnFacts, facts_of
from spex_agents.replay.summary import Summary, Tally, notes_on
from spex_agents.replay.totals import RunningTotals

Work: TypeAlias = Batch | Sequence[Case]
T = TypeVar("T")
_GROUP_CASES = 256
_GROUP_SECONDS = 0.25


@dataclass(slots=True)
class Outcome:
    """`rendered` holds, for each record, what each report's renderer gave."""

    tally: Tally
    policy_warnings: dict[tuple[int, str], str]
    turns: list[TurnFacts] = field(default_factory=list)
    rendered: list[list[Any]] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Worker:
    """Without `conversations`, no output holds anyone's words, or a long or secret value."""

    checker: Checker
    renderers: Sequence[Renderer]
    keep: int
    conversations: bool = True

    def __call__(self, work: Work) -> Outcome:
        names = NameCheck(self.checker.policy)
        outcome = Outcome(Tally(self.keep), names.warnings)
        cases = map(Case, work.records()) if isinstance(work, Batch) else iter(work)
        # One step at a time for many records keeps that step's code in the processor's cache.
        while group := list(islice(cases, _GROUP_CASES)):
            for row in list(map(self.checker.check, group)):
                self._add(row, outcome, names)
        return outcome

    def _add(self, row: Row, outcome: Outcome, names: NameCheck) -> None:
        try:
            facts, rendered = self._present(row)
            if row.record:
                names.see(row.record.request.tools, row.plan)
        except Exception as error:  # One record must not stop the replay.
            row = Row(row.id, row.place, fault_for(error).verdict())
            facts, rendered = self._present(row)
        outcome.tally.add(row)
        outcome.turns.append(facts)
        outcome.rendered.append(rendered)

    def _present(self, row: Row) -> tuple[TurnFacts, list[Any]]:
        if not self.conversations:
            mask_for_sharing(row)
        return facts_of(row), [render(row) for render in self.renderers]


Pool: TypeAlias = Callable[[Worker, Iterable[Work]], Generator[Outcome]]


class ReplayStage(Protocol):
    """A step that must see every record in order, such as sampling. It runs in this process."""

    def apply(self, cases: Iterable[Case]) -> Iterator[Case]:
        """Gives one case for each that it takes, in the same order."""

    def conclude(self, summary: Summary) -> None:
        """Adds what the reader should know about this stage."""


def replay(
    batches: Iterable[Batch],
    summary: Summary,
    *,
    checker: Checker,
    stages: Sequence[ReplayStage],
    reports: Sequence[Report],
    pool: Pool,
    conversations: bool = True,
) -> None:
    """Fills in `summary` as it goes, so that an interrupted replay can still say what it did."""
    work: Iterable[Work] = _until_failure(batches, summary)
    if totals := RunningTotals(checker):
        stages = [*stages, totals]
    if stages:
        work = _grouped(staged_cases(batches, stages, summary))
    renderers = [report.render for report in reports]
    worker = Worker(checker, renderers, summary.tally.keep, conversations)
    names = NameCheck(checker.policy)
    with closing(RunIndex()) as runs, closing(pool(worker, work)) as outcomes:
        for outcome in _until_failure(outcomes, summary):
            runs.add(outcome.turns)
            for index, report in enumerate(reports):
                report.write(outcome.turns, [each[index] for each in outcome.rendered])
            summary.tally.merge(outcome.tally)
            names.merge(outcome.policy_warnings)
        summary.runs = runs.totals(summary.tally.keep)
    summary.warnings += [warning for _, warning in sorted(names.warnings.items()) if warning]
    for stage in stages:
        stage.conclude(summary)
    summary.notes += notes_on(summary.tally)
    for report in reports:
        try:
            report.finish(summary)
        except SpexError as error:  # The other reports and the counts are still worth having.
            summary.failure = summary.failure or error


def staged_cases(
    batches: Iterable[Batch], stages: Sequence[ReplayStage], summary: Summary
) -> Iterator[Case]:
    records = (record for batch in batches for record in batch.records())
    cases = _until_failure(map(Case, records), summary)
    for stage in stages:
        cases = _until_failure(stage.apply(cases), summary)
    return cases


def _until_failure(items: Iterable[T], summary: Summary) -> Iterator[T]:
    """Notes an error in the summary and stops, so that the records before it are still reported."""
    try:
        yield from items
    except SpexError as error:
        summary.failure = summary.failure or error


def _grouped(cases: Iterable[Case]) -> Iterator[list[Case]]:
    """Large groups when cases come quickly, and small ones when each waits for a model."""
    group: list[Case] = []
    began = time.monotonic()
    for case in cases:
        group.append(case)
        if len(group) == _GROUP_CASES or time.monotonic() - began > _GROUP_SECONDS:
            yield group
            group, began = [], time.monotonic()
    if group:
        yield group
