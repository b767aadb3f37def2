"""Groups turns into runs, and counts how the runs end: under the log's policy, and under this one.

A gate's log names its runs. In other logs a run is a thread, or else the turns that follow one
message of the user. The turns of a run may lie anywhere in the input, so the runs are kept on disk.
"""

import json
import pickle
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from spex_agents.recent import Recent
from spex_agents.records.scratch import as_key, from_key, scratch_database
from spex_agents.replay.turn_facts import Change, RunEnd, TurnFacts

# An unnamed run is split in two if this many others begin between two of its turns.
_OPEN_RUNS = 10_000
_MOST_FIELDS = 200
_NOT_GATED = -1

_SCHEMA = """
CREATE TABLE runs (run BLOB PRIMARY KEY, before INTEGER, now INTEGER) WITHOUT ROWID;
CREATE TABLE blocks (field TEXT, run BLOB, PRIMARY KEY (field, run)) WITHOUT ROWID;
CREATE TABLE changes (run BLOB, now TEXT, change BLOB);
"""
_ADD_RUN = """
INSERT INTO runs VALUES (?, ?, ?)
ON CONFLICT (run) DO UPDATE SET before = max(before, excluded.before), now = max(now, excluded.now)
"""
_FIELDS = "SELECT field, count(*) AS runs FROM blocks GROUP BY field ORDER BY runs DESC, field"
# Each run that is known to end in another way, with the first turn that explains it.
_CHANGED = f"""
SELECT run, before, runs.now, change, min(changes.rowid) AS first FROM changes JOIN runs USING (run)
WHERE runs.now NOT IN (before, {RunEnd.UNKNOWN})
    AND changes.now = CASE runs.now WHEN {RunEnd.STOPPED} THEN 'block' ELSE 'allow' END
GROUP BY run ORDER BY first LIMIT ?
"""


class ChangedRun(NamedTuple):
    name: str
    then: RunEnd
    now: RunEnd
    change: Change


@dataclass(slots=True)
class RunTotals:
    """`ends` counts runs by how they ended then, or None without a gate, and how they would now.

    fields: each tool and field with the number of runs in which it is blocked, most first.
    changed_turns: the turns that the gate would rule on in another way, by that ruling.
    """

    ends: Counter[tuple[RunEnd | None, RunEnd]] = field(default_factory=Counter)
    fields: list[tuple[str, str, int]] = field(default_factory=list)
    changed: list[ChangedRun] = field(default_factory=list)
    changed_turns: Counter[str] = field(default_factory=Counter)

    @property
    def gated(self) -> int:
        return sum(count for (then, _), count in self.ends.items() if then is not None)

    def ending_now(self, end: RunEnd) -> int:
        return sum(count for (_, now), count in self.ends.items() if now is end)

    def ending_then(self, end: RunEnd) -> int:
        return sum(count for (then, _), count in self.ends.items() if then is end)

    def changed_to(self, *ends: RunEnd) -> int:
        changes = self.ends.items()
        return sum(n for (then, now), n in changes if now in ends and then not in (None, now))


class RunIndex:
    def __init__(self) -> None:
        self._open: Recent[tuple[int, int, str], str] = Recent(_OPEN_RUNS)
        self._database = scratch_database(_SCHEMA)

    def add(self, turns: Sequence[TurnFacts]) -> None:
        """Takes turns in input order, and gives each readable one the name of its run."""
        runs, blocks, changes = [], [], []
        for turn in turns:
            if not turn.is_readable:
                continue
            turn.run = turn.run or self._name_of_run(turn)
            run = as_key(turn.run)
            runs.append((run, _NOT_GATED if turn.then is None else int(turn.then), int(turn.now)))
            blocks += [(json.dumps(tool_and_field), run) for tool_and_field in turn.fields]
            if turn.change:
                changes.append((run, turn.change.now, pickle.dumps(turn.change)))
        self._database.executemany(_ADD_RUN, runs)
        self._database.executemany("INSERT OR IGNORE INTO blocks VALUES (?, ?)", blocks)
        self._database.executemany("INSERT INTO changes VALUES (?, ?, ?)", changes)

    def totals(self, most_changed: int) -> RunTotals:
        totals, rows = RunTotals(), self._database.execute
        for then, now, count in rows("SELECT before, now, count(*) FROM runs GROUP BY 1, 2"):
            totals.ends[None if then == _NOT_GATED else RunEnd(then), RunEnd(now)] = count
        for key, count in rows(f"{_FIELDS} LIMIT {_MOST_FIELDS}"):
            tool, name = json.loads(key)
            totals.fields.append((tool, name, count))
        for run, then, now, change, _ in rows(_CHANGED, [min(most_changed, sys.maxsize)]):
            name = from_key(run)
            totals.changed.append(ChangedRun(name, RunEnd(then), RunEnd(now), pickle.loads(change)))
        totals.changed_turns.update(dict(rows("SELECT now, count(*) FROM changes GROUP BY 1")))
        return totals

    def close(self) -> None:
        self._database.close()

    def _name_of_run(self, turn: TurnFacts) -> str:
        """An unnamed run is called after the place of its first turn."""
        if turn.conversation is None:
            return turn.place
        known = None if turn.opens else self._open.get(turn.conversation)
        return self._open.put(turn.conversation, known or turn.place)
