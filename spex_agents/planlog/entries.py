"""What the gate hands to a log."""

from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from spex_agents.chat.request import Request
from spex_agents.verdict import Verdict


@dataclass(frozen=True, slots=True)
class TurnEntry:
    """One model turn and what the gate did with it.

    `output` is the model's answer as plain JSON that `parse_plan` reads. `quorum` is how many
    references had to agree.
    """

    id: str
    request: Request
    output: Any
    verdict: Verdict
    mode: Literal["record", "shadow", "enforce"]
    action: Literal["allowed", "blocked", "failed_open"]
    proof: dict[str, Any] | None = None
    quorum: int | None = None
    model: str | None = None


@dataclass(frozen=True, slots=True)
class EventEntry:
    """Something that happened after a turn's verdict. `steps` are the calls that it concerns."""

    turn_id: str | None
    event: Literal["person_approved", "person_declined", "call_blocked"]
    steps: list[dict[str, Any]] = field(default_factory=list)
    note: str | None = None


class Recorder(Protocol):
    def append(self, entry: TurnEntry | EventEntry) -> None:
        """Returns once the entry is durable. Raises `LogError` if it cannot be."""


def without_credentials(tools: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The definition of a hosted tool can hold headers and keys, so only its type is kept."""
    return list(map(_public, tools))


def _public(tool: dict[str, Any]) -> dict[str, Any]:
    if "function" in tool:
        return {"type": "function", "function": tool["function"]}
    return tool if tool.get("type") == "custom" else {"type": tool.get("type")}
