"""Counts a log's calls towards the policy's limits, in the order of the log."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from spex_agents.canonical import sha256_of
from spex_agents.chat.conversation import user_words
from spex_agents.judging.limits import APPROVED_IN_VAIN, Charges, charges_for
from spex_agents.plans.model import Plan, Step
from spex_agents.records.record import Record
from spex_agents.replay.check import Checker
from spex_agents.replay.parsed import RecordParser
from spex_agents.replay.row import Case
from spex_agents.replay.summary import Summary, counted

_LET_RUN = ("person_approved", "person_edited")


class RunningTotals:
    """A stage, so that the result is the same however many workers there are.

    As in the gate, a turn that is blocked adds nothing unless a person let it run. So the turns
    that a count or a total covers are judged here too.
    """

    def __init__(self, checker: Checker) -> None:
        self._checker = checker
        self._limits = [limit for limit in checker.policy.parsed_limits if limit.counts]
        self._sums: dict[str, Any] = {}
        self._time = datetime(2000, 1, 1, tzinfo=UTC)
        self._timeless = 0

    def __bool__(self) -> bool:
        return bool(self._limits)

    def apply(self, cases: Iterable[Case]) -> Iterator[Case]:
        for case in cases:
            record = case.record
            yield self._counted(case, record) if self and isinstance(record, Record) else case

    def conclude(self, summary: Summary) -> None:
        if self._timeless:
            summary.warnings.append(
                f"the log gives no time for {counted(self._timeless, 'turn')} under a limit per"
                " day, so each was counted in the day of the turn before it"
            )

    def _counted(self, case: Case, record: Record) -> Case:
        time = time_of(record)
        self._time = time or self._time
        try:
            parser = RecordParser(record.request.tools, whole=bool(record.references))
            charges = self._charges(parser.plan(record.plan), record)
        except Exception:  # The worker meets the same error, and reports it.
            return case
        if not charges.periods:
            return case
        self._timeless += time is None and any(p.startswith("day:") for p in charges.periods)
        case = replace(case, breaches=charges.check(self._sums))
        if not case.breaches and self._checker.check(case).now != "block":
            charges.reserve(self._sums)
        elif steps := _let_run_by_person(record):
            shown = case.breaches.questions if case.breaches else ()
            self._charges(Plan(steps), record).reserve(self._sums, shown=shown)
        return case

    def _charges(self, plan: Plan, record: Record) -> Charges:
        run, thread = counted_in(record)
        policy = self._checker.policy
        return charges_for(plan, record.request, policy, run=run, thread=thread, at=self._time)


def counted_in(record: Record) -> tuple[str | None, str | None]:
    """The turn's run and thread. Outside a gate's log, each message of the user starts a run."""
    if record.gate:
        return record.gate.counted_in or (record.gate.run, record.thread)
    said = user_words(record.request.messages)
    return record.thread and sha256_of([record.thread, len(said), said[-1:]]), record.thread


def time_of(record: Record) -> datetime | None:
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat(record.time or "")
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    return None


def _let_run_by_person(record: Record) -> tuple[Step, ...]:
    steps: list[Step] = []
    for event in record.gate.events if record.gate else ():
        for logged in event.steps:
            if isinstance(logged.get("tool"), str) and isinstance(logged.get("args"), dict):
                step = Step(logged["tool"], logged["args"])
                if event.kind in _LET_RUN:
                    steps.append(step)
                elif event.note == APPROVED_IN_VAIN and step in steps:
                    steps.remove(step)
    return tuple(steps)
