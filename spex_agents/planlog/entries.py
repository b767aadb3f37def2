"""What the gate hands to a log."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from spex_agents.chat.request import Request
from spex_agents.policy.policy import Policy
from spex_agents.verdict import Fault, Verdict

Review: TypeAlias = Literal["person_approved", "person_edited", "person_declined"]


@dataclass(frozen=True, slots=True)
class TurnEntry:
    """One model turn and what the gate did with it.

    output: the model's answer, as plain JSON that `parse_plan` reads.
    quorum: how many references had to agree.
    then: what followed a block, if it was not raised as an error.
    faults: for each verifier model that gave no reference, the reason.
    policy: that of the proof, which a log that redacts makes again. It is not written.
    seconds: how long the gate took over the turn, up to the making of this record.
    counted_in: the run and the thread whose limits applied, if they are not the turn's own.
    annotations: what MCP servers said of the tools, by name.
    trace_id: that of the OpenTelemetry span that the turn was decided in.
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
    then: Literal["sent_back", "paused"] | None = None
    faults: Sequence[Fault] = ()
    run: str | None = None
    thread: str | None = None
    policy: Policy | None = None
    seconds: float | None = None
    trace_id: str | None = None
    counted_in: tuple[str | None, str | None] | None = None
    annotations: dict[str, dict[str, bool]] | None = None


@dataclass(frozen=True, slots=True)
class EventEntry:
    """Something that happened after a turn's verdict. `steps` are the calls that it concerns."""

    turn_id: str | None
    event: Review | Literal["call_blocked"]
    steps: list[dict[str, Any]] = field(default_factory=list)
    note: str | None = None
    by: str | None = None
