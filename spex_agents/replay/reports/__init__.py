"""Outputs that hold a row for each record."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

from spex_agents.replay.row import Row
from spex_agents.replay.runs import TurnFacts
from spex_agents.replay.summary import Summary

Renderer: TypeAlias = Callable[[Row], Any]


class Report(Protocol):
    """Rows are rendered in the workers, so that the parent process has little to do."""

    @property
    def render(self) -> Renderer:
        """The function and its results can be pickled."""

    def write(self, turns: Sequence[TurnFacts], rendered: Sequence[Any]) -> None:
        """Takes the next rows, in input order."""

    def finish(self, summary: Summary) -> None: ...
