"""The part of a replay that a worker does: decode, check, count and render."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from spex_agents.logs.read import Batch
from spex_agents.replay.check import Checker, fault_for
from spex_agents.replay.policy_names import NameCheck
from spex_agents.replay.reports import Renderer
from spex_agents.replay.row import Case, Row
from spex_agents.replay.tally import Tally
from spex_agents.replay.turn_facts import TurnFacts, facts_of

Work: TypeAlias = Batch | Sequence[Case]


@dataclass(slots=True)
class Outcome:
    """`rendered` holds, for each record, what each report's renderer gave."""

    tally: Tally
    policy_warnings: dict[int, str]
    turns: list[TurnFacts] = field(default_factory=list)
    rendered: list[list[Any]] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Worker:
    """Without `conversations`, no output quotes the user, the verifier's words or a reviewer."""

    checker: Checker
    renderers: Sequence[Renderer]
    keep: int
    conversations: bool = True

    def __call__(self, work: Work) -> Outcome:
        names = NameCheck(self.checker.policy)
        outcome = Outcome(Tally(self.keep), names.warnings)
        for case in map(Case, work.records()) if isinstance(work, Batch) else work:
            row = self.checker.check(case)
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
        return outcome

    def _present(self, row: Row) -> tuple[TurnFacts, list[Any]]:
        if not self.conversations:
            _leave_out_words(row)
        return facts_of(row), [render(row) for render in self.renderers]


def _leave_out_words(row: Row) -> None:
    row.user_message = None
    row.verdict = replace(row.verdict, instead=None)
    if row.record and (gate := row.gate) and gate.events:
        events = tuple(replace(event, note=None) for event in gate.events)
        row.record = replace(row.record, gate=replace(gate, events=events))
