"""The turns that the page lists. They wait on disk until each run can be written in one piece."""

import pickle
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from typing import IO, Any

from spex_agents.records.scratch import as_key, scratch_database
from spex_agents.replay.excerpts import shortened
from spex_agents.replay.reports.html.messages import abridged, added_since, as_ranges
from spex_agents.replay.reports.html.text import script_json
from spex_agents.replay.reports.html.turn import TurnView
from spex_agents.replay.runs import RunEnd, TurnFacts

_MOST_FIELDS = 200

_SCHEMA = """
CREATE TABLE runs (name BLOB UNIQUE);
CREATE TABLE turns (run BLOB, turn BLOB);
"""
_IN_ORDER = """
SELECT runs.rowid, turn FROM runs CROSS JOIN turns ON run = name ORDER BY runs.rowid, turns.rowid
"""


@dataclass(slots=True)
class _Heading:
    """A run's line in the list. `calls` are those of the turn that matters most."""

    name: str = ""
    asked: str = ""
    time: str = ""
    calls: str = ""
    turns: int = 0
    then: RunEnd | None = None
    now: RunEnd | None = None
    weight: tuple[int, ...] = ()
    statuses: set[str] = field(default_factory=set)
    fields: set[tuple[str, str]] = field(default_factory=set)
    invented: set[tuple[str, str]] = field(default_factory=set)
    tools: set[str] = field(default_factory=set)
    blocks: list[tuple[str, str, str]] = field(default_factory=list)

    def add(self, facts: TurnFacts, view: TurnView) -> None:
        self.name = facts.run or facts.place
        self.asked, self.time = self.asked or view.asked, self.time or view.time
        self.turns += 1
        self.statuses.update([facts.status], ["excused"] * view.is_excused)
        if facts.is_readable:
            self.now = max(facts.now, self.now or RunEnd.FINISHES)
        if facts.then is not None:
            self.then = max(facts.then, self.then or RunEnd.FINISHES)
        is_checked = bool(view.calls) and facts.status != "skipped"
        weight = (facts.now is RunEnd.STOPPED, bool(facts.fields or facts.change))
        if (ranked := (*weight, bool(view.invented), is_checked, bool(view.calls))) > self.weight:
            self.weight, self.calls = ranked, view.calls
        if len(self.fields) + len(self.invented) < _MOST_FIELDS:
            self.fields.update((shortened(tool), shortened(name)) for tool, name in facts.fields)
            self.invented.update(view.invented)
        self.tools.update(view.tools)
        self.blocks += filter(None, [view.block])

    def to_json(self) -> list[Any]:
        ends = [None if end is None else end.name.lower() for end in (self.then, self.now)]
        sets = [sorted(self.statuses), sorted(self.fields), sorted(self.invented)]
        line = [shortened(self.name), self.asked, self.time, self.calls, self.turns]
        return [*line, *ends, *sets, sorted(self.tools), self.blocks]


class Listing:
    def __init__(self) -> None:
        self._database = scratch_database(_SCHEMA)

    def add(self, facts: TurnFacts, view: TurnView, history: Sequence[int], first_new: int) -> None:
        """`history` holds each message's number. No earlier turn had those from `first_new` on."""
        # An unreadable record is listed by itself. No name of a run begins with this byte.
        run = as_key(facts.run) if facts.run else b"\xff" + as_key(facts.place)
        turn = pickle.dumps((facts, view._replace(history=[]), array("I", history), first_new))
        self._database.execute("INSERT OR IGNORE INTO runs VALUES (?)", [run])
        self._database.execute("INSERT INTO turns VALUES (?, ?)", [run, turn])

    def write_runs(self, lines: IO[str]) -> None:
        """A line for each run: its turns, a tab, and its heading. The page parses them apart."""
        self._database.execute("CREATE INDEX by_run ON turns (run)")
        for _, rows in groupby(self._database.execute(_IN_ORDER), itemgetter(0)):
            _write_run((pickle.loads(turn) for _, turn in rows), lines)

    def close(self) -> None:
        self._database.close()


def _write_run(
    turns: Iterable[tuple[TurnFacts, TurnView, Sequence[int], int]], lines: IO[str]
) -> None:
    heading = _Heading()
    earlier: Sequence[int] = array("I")
    for facts, view, history, first_new in turns:
        added = list(added_since(earlier, history))
        kept = added if heading.turns else abridged(added, first_new)
        cited = {index: history[index] for index in view.cited if history}
        messages = script_json([as_ranges(kept), len(added) - len(kept), cited])
        lines.write(f"{',' if heading.turns else '['}[{view.json},{messages}]")
        heading.add(facts, view)
        earlier = history or earlier
    lines.write(f"]\t{script_json(heading.to_json())}\n")
