"""Tool definitions from a file, for a trace that was recorded without them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from spex_agents.logs.gaps import with_tools
from spex_agents.records.record import Record
from spex_agents.replay.row import Case
from spex_agents.replay.summary import Summary


class GivenTools:
    def __init__(self, tools: list[Any]) -> None:
        self._tools = tools
        self._was_used = False

    def apply(self, cases: Iterable[Case]) -> Iterator[Case]:
        for case in cases:
            record = case.record
            completed = with_tools(record, self._tools) if isinstance(record, Record) else record
            self._was_used |= completed is not record
            yield replace(case, record=completed)

    def conclude(self, summary: Summary) -> None:
        if not self._was_used:
            summary.warnings.append("--tools was not used: no record lacks only its tools")
