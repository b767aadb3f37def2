"""A replay from end to end: read, pass through the stages, check in workers, report in order."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Protocol, TypeAlias, TypeVar

from spex_agents.errors import SpexError
from spex_agents.logs.read import Batch
from spex_agents.replay.check import Checker
from spex_agents.replay.policy_names import NameCheck
from spex_agents.replay.reports import Report
from spex_agents.replay.row import Case
from spex_agents.replay.runs import RunIndex
from spex_agents.replay.sentences import notes_on
from spex_agents.replay.summary import Summary
from spex_agents.replay.work import Outcome, Work, Worker

T = TypeVar("T")
Pool: TypeAlias = Callable[[Worker, Iterable[Work]], Generator[Outcome]]

_GROUP_CASES = 256
_GROUP_SECONDS = 0.25


class Stage(Protocol):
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
    stages: Sequence[Stage],
    reports: Sequence[Report],
    pool: Pool,
    conversations: bool = True,
) -> None:
    """Fills in `summary` as it goes, so that an interrupted replay can still say what it did."""
    work: Iterable[Work] = _until_failure(batches, summary)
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
    batches: Iterable[Batch], stages: Sequence[Stage], summary: Summary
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
