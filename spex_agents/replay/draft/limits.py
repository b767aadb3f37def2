"""Proposes limits from the largest amounts and counts in the turns that would run."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from spex_agents.chat.tools import tool_schemas
from spex_agents.matching.meaning import Meaning, meaning_of
from spex_agents.policy.leaves import leaves_of
from spex_agents.policy.limits import EXACT, amount_as_json, amount_of
from spex_agents.policy.policy import Policy
from spex_agents.recent import Recent
from spex_agents.records.record import Record
from spex_agents.replay.draft.survey import MOST_FIELDS
from spex_agents.replay.draft.toml_text import field_pattern, tool_pattern
from spex_agents.replay.row import Row
from spex_agents.replay.summary import counted
from spex_agents.replay.totals import counted_in, time_of

# A sum starts again if this many others begin between two of its turns.
_OPEN_SUMS = 50_000
_CALLS = ""


@dataclass(frozen=True, slots=True)
class LimitSeen:
    """A limit that the log just meets. `entry` is as in a policy's `limits`."""

    entry: dict[str, Any]
    evidence: str


@dataclass(slots=True)
class _Amounts:
    """Those of one field, or the calls of one tool. `most_per` has the largest sum by period."""

    least: Decimal
    most: Decimal
    calls: int = 0
    most_per: defaultdict[str, Decimal] = field(default_factory=lambda: defaultdict(Decimal))


class Spending:
    """What each tool was called with, in a size that does not grow with the log."""

    def __init__(self) -> None:
        self._seen: dict[tuple[str, str], _Amounts] = {}
        self._sums: Recent[tuple[str, str, str, str], Decimal] = Recent(_OPEN_SUMS)

    def add(self, row: Row, record: Record, run: str) -> None:
        """`run` names the turn's run, for a log that does not."""
        if row.now == "block" or not row.plan.steps:
            return
        (named, thread), time = counted_in(record), time_of(record)
        periods = {"run": named or run, "thread": thread, "day": time and str(time.date())}
        schemas = tool_schemas(record.request.tools)
        for step in row.plan.steps:
            amounts = defaultdict(list, {_CALLS: [Decimal(1)]})
            for leaf in leaves_of(step, schemas.get(step.tool, {})):
                amount, path = amount_of(leaf.value), field_pattern(leaf.path)
                if amount is not None and path and meaning_of(step.tool, leaf) is Meaning.MONEY:
                    amounts[path].append(amount)
            for path, values in amounts.items():
                self._see(step.tool, path, values, periods)

    def limits(self, policy: Policy, reads: Collection[str]) -> Iterator[LimitSeen]:
        """For the writes that have no limit yet, those with an amount first."""
        paying = {tool for tool, path in self._seen if path}
        for tool, path in sorted(self._seen, key=lambda key: (key[0] not in paying, key)):
            is_limited = any(
                limit.covers(tool)
                and (limit.field == path if path else limit.max_calls is not None)
                for limit in policy.parsed_limits
            )
            is_read = tool in reads or policy.effect_of(tool) != "write" or policy.is_exempt(tool)
            if not (is_limited or is_read) and (pattern := tool_pattern(tool)):
                yield from self._limits_on(tool, path, {"tool": pattern})

    def _limits_on(self, tool: str, path: str, entry: dict[str, Any]) -> Iterator[LimitSeen]:
        seen, calls = self._seen[tool, path], self._seen[tool, _CALLS].calls
        if path == _CALLS:
            most = int(seen.most_per["run"])
            evidence = f"{counted(calls, 'call')}, and at most {most:,} in one run."
            yield LimitSeen(entry | {"max_calls": most}, evidence)
            return
        entry = entry | {"field": path}
        evidence = f"From {seen.least:f} to {seen.most:f} in {counted(seen.calls, 'call')}."
        if lacking := calls - seen.calls:
            evidence += (
                f" It is missing or no plain number in {counted(lacking, 'other call')}, which a"
                " limit stops unless the schema gives a default."
            )
        yield LimitSeen(entry | {"max": amount_as_json(seen.most)}, evidence)
        per = next(period for period in ("day", "thread", "run") if period in seen.most_per)
        total = {"max_total": amount_as_json(seen.most_per[per]), "per": per}
        yield LimitSeen(entry | total, f"The largest total of one {per}.")

    def _see(self, tool: str, path: str, values: list[Decimal], periods: dict[str, Any]) -> None:
        if (tool, path) not in self._seen and len(self._seen) >= MOST_FIELDS:
            return
        seen = self._seen.setdefault((tool, path), _Amounts(values[0], values[0]))
        seen.least, seen.most = min(seen.least, *values), max(seen.most, *values)
        seen.calls += 1
        for period, name in periods.items():
            if name:
                total = self._sums.get(key := (tool, path, period, name)) or Decimal(0)
                for value in values:
                    total = EXACT.add(total, max(value, Decimal(0)))
                self._sums.put(key, total)
                seen.most_per[period] = max(seen.most_per[period], total)
