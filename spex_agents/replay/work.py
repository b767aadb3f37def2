"""The part of a replay that a worker does: decode, check, count and render."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from spex_agents.logs.read import Batch
from spex_agents.records.record import Record
from spex_agents.replay.check import Checker, fault_for
from spex_agents.replay.policy_names import NameCheck
from spex_agents.replay.reports import Renderer
from spex_agents.replay.row import Case, Row
from spex_agents.replay.tally import Tally
from spex_agents.verdict import Status

Work: TypeAlias = Batch | Sequence[Case]


@dataclass(slots=True)
class Outcome:
    """`rendered` holds, for each record, its text for each report."""

    tally: Tally
    policy_warnings: dict[int, str]
    statuses: list[Status] = field(default_factory=list)
    rendered: list[list[str]] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Worker:
    checker: Checker
    renderers: Sequence[Renderer]
    keep: int

    def __call__(self, work: Work) -> Outcome:
        names = NameCheck(self.checker.policy)
        outcome = Outcome(Tally(self.keep), names.warnings)
        for case in map(Case, work.records()) if isinstance(work, Batch) else work:
            row = self.checker.check(case)
            try:
                rendered = [render(row) for render in self.renderers]
                if isinstance(case.record, Record):
                    names.see(case.record.request.tools, row.plan)
            except Exception as error:  # As in the check itself, one record must not stop the run.
                row = Row(row.id, row.place, fault_for(error).verdict())
                rendered = [render(row) for render in self.renderers]
            outcome.tally.add(row)
            outcome.statuses.append(row.verdict.status)
            outcome.rendered.append(rendered)
        return outcome
