"""Outputs that hold a row for each record."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

from spex_agents.replay.row import Row
from spex_agents.replay.summary import Summary
from spex_agents.verdict import Status

Renderer: TypeAlias = Callable[[Row], str]


class Report(Protocol):
    """Rows are rendered in the workers, so that the parent process only copies text."""

    @property
    def render(self) -> Renderer:
        """A function that can be pickled."""

    def write(self, statuses: Sequence[Status], rendered: Sequence[str]) -> None:
        """Takes the next rows, in input order."""

    def finish(self, summary: Summary) -> None: ...
