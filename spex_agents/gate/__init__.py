"""The live decision on a model's turns. Every adapter is built on `GatedRun`, and so can yours."""

from spex_agents.gate.events import (
    CallRefused,
    GateEvent,
    ReviewOpened,
    ReviewResolved,
    Stage,
    ToolUse,
    TurnDecided,
)
from spex_agents.gate.gate import Gate
from spex_agents.gate.gated_run import GatedRun
from spex_agents.gate.options import GateOptions
from spex_agents.gate.outcomes import Allowed, Blocked, Outcome, Paused, SentBack
from spex_agents.gate.person import Approve, Decision, Decline, Edit
from spex_agents.gate.turn import Turn

__all__ = [
    "Allowed",
    "Approve",
    "Blocked",
    "CallRefused",
    "Decision",
    "Decline",
    "Edit",
    "Gate",
    "GateEvent",
    "GateOptions",
    "GatedRun",
    "Outcome",
    "Paused",
    "ReviewOpened",
    "ReviewResolved",
    "SentBack",
    "Stage",
    "ToolUse",
    "Turn",
    "TurnDecided",
]
