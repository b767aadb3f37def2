"""What every reader gives: one model turn, or the reason why one could not be read."""

from dataclasses import dataclass, field
from typing import Any

from spex_agents.chat.request import Request


@dataclass(frozen=True, slots=True)
class Record:
    """`plan` and each reference are unparsed: anything that `parse_plan` takes.

    `place` is where it was read, such as "plans.jsonl:12". No stored verdict is carried over.
    """

    id: str
    place: str
    plan: Any
    request: Request = field(default_factory=Request)
    references: tuple[Any, ...] = ()
    label: str | None = None
    proof: dict[str, Any] | None = None
    quorum: int | None = None


@dataclass(frozen=True, slots=True)
class BadRecord:
    id: str
    place: str
    cause: str
