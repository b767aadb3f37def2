"""What the gate tells the observers that were given as `on_event`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from spex_agents.verdict import Verdict

Mode: TypeAlias = Literal["record", "shadow", "enforce"]
StageName: TypeAlias = Literal["rules", "verifier", "referee", "log", "waiting"]
Resolution: TypeAlias = Literal["approved", "edited", "declined", "expired", "withdrawn"]


@dataclass(frozen=True, slots=True)
class Stage:
    """One part of the gate's work on a turn."""

    name: StageName
    start: float
    """As `time.time()` gives it."""
    seconds: float


@dataclass(frozen=True, slots=True)
class ToolUse:
    """The tool of one call."""

    name: str
    offered: bool
    """Whether the request had such a tool. If not, the name is whatever the model wrote."""


@dataclass(frozen=True, slots=True, kw_only=True)
class GateEvent:
    """The base of every event."""

    turn_id: str | None
    """None only for a call that belongs to no turn."""
    run_id: str | None
    thread: str | None
    time: float = field(default_factory=time.time)
    """When it happened, as `time.time()` gives it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class TurnDecided(GateEvent):
    """One for each turn. Under `on_reject="ask"` it comes once the wait is over."""

    mode: Mode
    outcome: Literal["allowed", "failed_open", "blocked", "sent_back", "paused"]
    verdict: Verdict
    """It has the cause and the usage. Its differences quote the arguments."""
    tools: tuple[ToolUse, ...]
    model: str | None
    """The solver, if the request names it."""
    start: float
    """When the gate was given the answer."""
    seconds: float
    stages: tuple[Stage, ...]
    """Those that the turn reached, in order."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ReviewOpened(GateEvent):
    """A turn waits for a person."""

    verdict: Verdict
    tools: tuple[ToolUse, ...]
    in_store: bool
    """True under `on_reject="ask"`. Otherwise the run is paused, and may resume in any process."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ReviewResolved(GateEvent):
    """No call of the turn waits any more."""

    resolution: Resolution
    """A turn counts as declined if any call was, or else as edited if any was."""
    by: str | None
    """Who gave the last decision."""
    seconds: float
    """Since the review was opened."""
    in_store: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class CallRefused(GateEvent):
    """A call was stopped after its turn's verdict, as when it starts with other arguments."""

    tool: str
    reason: str


class Stopwatch:
    """Times the stages of one turn."""

    def __init__(self) -> None:
        self.start = time.time()
        self.stages: list[Stage] = []
        self._zero = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._zero

    @contextmanager
    def stage(self, name: StageName) -> Iterator[None]:
        began = self.seconds
        try:
            yield
        finally:
            self.note(name, self.seconds - began)

    def note(self, name: StageName, seconds: float) -> None:
        """For a stage that has just ended."""
        self.stages.append(Stage(name, self.start + self.seconds - seconds, seconds))
