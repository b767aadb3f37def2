"""Judges a log again under each changed policy, and counts what changes, in turns and runs."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

from spex_agents.policy.rules import ANY_ITEM, any_item
from spex_agents.records.record import BadRecord, Record
from spex_agents.records.scratch import as_key, scratch_database
from spex_agents.replay.check import Checker
from spex_agents.replay.draft.proposal import Proposal
from spex_agents.replay.marks import MarkedTurn, Marks, marked_turn
from spex_agents.replay.row import Case, Row
from spex_agents.replay.runs import RunEnd, RunIndex, facts_of
from spex_agents.replay.totals import RunningTotals

# A run's turns may lie anywhere in the log, so they are kept on disk.
_SCHEMA = """
CREATE TABLE turns (turn INTEGER PRIMARY KEY, run BLOB, ending INTEGER);
CREATE INDEX turns_by_run ON turns (run);
CREATE TABLE changes (trial INTEGER, turn INTEGER, ending INTEGER, PRIMARY KEY (trial, turn));
"""
_RUN_ENDS = """
SELECT before, after, count(*) FROM (
    SELECT max(turns.ending) AS before, max(coalesce(changes.ending, turns.ending)) AS after
    FROM turns LEFT JOIN changes ON changes.turn = turns.turn AND trial = :trial
    WHERE run IN (SELECT run FROM changes JOIN turns USING (turn) WHERE trial = :trial)
    GROUP BY run
) GROUP BY before, after
"""
_ALL_RUN_ENDS = """
SELECT ending, count(*) FROM (SELECT max(ending) AS ending FROM turns GROUP BY run) GROUP BY ending
"""


@dataclass(slots=True)
class Standing:
    """How a log fares under one policy: its turns by ruling, and its runs by how they end.

    marked: each turn that a reader has marked, by its number.
    """

    turns: Counter[str] = field(default_factory=Counter)
    runs: Counter[RunEnd] = field(default_factory=Counter)
    marked: dict[int, MarkedTurn] = field(default_factory=dict)


@dataclass(slots=True)
class PolicyTrial:
    """Some proposals, enabled together, and what they change.

    turns, runs: those with a changed ruling, by how they fare before and after. `runs` holds every
        run with such a turn, even one that another turn still stops.
    marked: the marked turns with a changed ruling, by their number.
    cleared: the turns in which a single rule makes its field match.
    blocked_twice: the turns that break an origin rule, and are blocked without it too.
    """

    proposals: Sequence[Proposal]
    turns: Counter[tuple[str, str]] = field(default_factory=Counter)
    runs: Counter[tuple[RunEnd, RunEnd]] = field(default_factory=Counter)
    marked: dict[int, MarkedTurn] = field(default_factory=dict)
    cleared: int = 0
    blocked_twice: int = 0

    def applied_to(self, start: Standing) -> Standing:
        standing = Standing(start.turns.copy(), start.runs.copy(), start.marked | self.marked)
        for (before, after), count in self.turns.items():
            standing.turns[before] -= count
            standing.turns[after] += count
        for (ended, ends), count in self.runs.items():
            standing.runs[ended] -= count
            standing.runs[ends] += count
        return standing


def run_trials(
    log: Iterable[Record | BadRecord], checker: Checker, trials: Sequence[PolicyTrial], marks: Marks
) -> Standing:
    """Fills in the trials, and gives the log's standing under `checker` itself."""
    checkers = [_checker_for(trial, checker) for trial in trials]
    by_tool: dict[str, set[int]] = {}
    for index, trial in enumerate(trials):
        for proposal in trial.proposals:
            by_tool.setdefault(proposal.tool, set()).add(index)
    standing = Standing()
    with closing(scratch_database(_SCHEMA)) as database, closing(RunIndex()) as runs:
        cases = RunningTotals(checker).apply(Case(r) for r in log if isinstance(r, Record))
        for number, case in enumerate(cases):
            row = checker.check(case)
            runs.add([facts := facts_of(row)])
            standing.turns[row.now] += 1
            if marked := marked_turn(marks, row):
                standing.marked[number] = marked
            turn = number, as_key(facts.run or ""), int(facts.now)
            database.execute("INSERT INTO turns VALUES (?, ?, ?)", turn)
            # A proof holds or fails under any policy, and is slow to check.
            again = case
            if row.record and row.verdict.cause != "bad_proof":
                again = replace(case, record=replace(row.record, proof=None))
            for index in {index for tool in _tools_in(row) for index in by_tool.get(tool, ())}:
                trial, after = trials[index], checkers[index].check(again)
                trial.cleared += _clears(trial.proposals[0], row, after)
                is_new_cause = after.verdict.cause == "wrong_origin" != row.verdict.cause
                trial.blocked_twice += is_new_cause and row.now == "block"
                if after.now != row.now:
                    trial.turns[row.now, after.now] += 1
                    if marked:
                        trial.marked[number] = marked._replace(now=after.now)
                    change = index, number, int(facts_of(after).now)
                    database.execute("INSERT INTO changes VALUES (?, ?, ?)", change)
        for index, trial in enumerate(trials):
            for ended, ends, count in database.execute(_RUN_ENDS, {"trial": index}):
                trial.runs[RunEnd(ended), RunEnd(ends)] = count
        standing.runs.update({RunEnd(end): n for end, n in database.execute(_ALL_RUN_ENDS)})
    return standing


def _checker_for(trial: PolicyTrial, checker: Checker) -> Checker:
    policy = checker.policy
    for proposal in trial.proposals:
        policy = proposal.applied_to(policy)
    return replace(checker, policy=policy)


def _tools_in(row: Row) -> set[str]:
    """The tools whose effect or rules can bear on the turn."""
    theirs = row.reference.steps if row.reference else ()
    return {step.tool for step in (*row.plan.steps, *theirs)}


def _clears(proposal: Proposal, before: Row, after: Row) -> bool:
    def differs(row: Row) -> bool:
        return any(
            difference.tool == proposal.tool
            and any_item(difference.field or "") in (proposal.path, proposal.path + ANY_ITEM)
            for difference in row.verdict.differences
        )

    return differs(before) and not differs(after) and after.verdict.status != "error"
