"""The outcome of a whole replay."""

from dataclasses import dataclass, field

from spex_agents.errors import SpexError
from spex_agents.replay.runs import RunTotals
from spex_agents.replay.tally import Tally
from spex_agents.verdict import Usage


@dataclass(slots=True)
class Summary:
    """`usage` is what this replay spent on a model, and `notes` are sentences for the reader.

    `failure` is what cut the replay short.
    """

    sources: list[str]
    threshold: float
    tally: Tally
    has_policy_file: bool = False
    runs: RunTotals = field(default_factory=RunTotals)
    usage: Usage = field(default_factory=Usage)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failure: SpexError | None = None

    @property
    def exit_status(self) -> int:
        if self.failure is not None or self.tally.statuses["error"]:
            return 2
        return 1 if self.tally.statuses["rejected"] else 0


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
