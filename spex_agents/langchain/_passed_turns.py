"""Finds the turn that a starting tool belongs to. The callback is told only where it starts."""

import threading
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from spex_agents.gate import GatedRun
from spex_agents.gate.approvals import Arguments
from spex_agents.langchain._model_call import thread_in
from spex_agents.recent import Recent

_KEPT = 4096


@dataclass(frozen=True, slots=True)
class Place:
    """Where an event happened. `task` names a LangGraph task within its graphs, if any."""

    thread: str | None
    task: str | None

    @classmethod
    def of(cls, metadata: Mapping[str, Any] | None) -> Self:
        return cls(thread_in(metadata), (metadata or {}).get("langgraph_checkpoint_ns"))

    @property
    def graph(self) -> str:
        return (self.task or "").rpartition("|")[0]


@dataclass(frozen=True, slots=True)
class ToolStart:
    """A tool that is about to start."""

    tool: str
    args: Arguments
    id: str | None
    place: Place


@dataclass(slots=True, eq=False)
class PassedTurn:
    """`to_run` counts its calls that need an approval and have not yet succeeded."""

    run: GatedRun
    place: Place
    to_run: int


@dataclass(slots=True)
class Root:
    """An outermost invocation. `inside_graph` means that the handler sees only part of a graph."""

    run_id: str
    inside_graph: bool
    turns: deque[PassedTurn] = field(default_factory=lambda: deque(maxlen=_KEPT))
    ended: bool = False

    def keeps_turns_from(self, place: Place) -> bool:
        """Whether a turn from this place stays open after this invocation ends.

        It does in a thread, which can be resumed, and in a hand-written loop, which invokes the
        model and each tool separately. It does not once a whole graph with no thread has ended.
        """
        return place.thread is not None or place.task is None or self.inside_graph


class PassedTurns:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._left_over: Recent[str | None, list[PassedTurn]] = Recent(_KEPT)

    def add(self, root: Root, turn: PassedTurn) -> None:
        with self._lock:
            if (thread := turn.place.thread) is not None:  # A graph's new plan ends its last.
                kept = self._left_over.pop(thread) or []
                self._leave(thread, [each for each in kept if each.place.graph != turn.place.graph])
            root.turns.append(turn)
        if root.ended:
            self.end(root)

    def candidates_for(self, root: Root, call: ToolStart) -> list[PassedTurn]:
        """The latest first. One that another invocation left must also have the call's id."""
        with self._lock:
            own = list(reversed(root.turns))
            kept = self._left_over.get(call.place.thread) or []
        left_over = reversed(kept if root.keeps_turns_from(call.place) else [])
        return own + [turn for turn in left_over if turn.to_run and _may_have_id(turn, call.id)]

    def end(self, root: Root) -> None:
        with self._lock:
            root.ended = True
            while root.turns:
                if (turn := root.turns.popleft()).to_run and root.keeps_turns_from(turn.place):
                    kept = self._left_over.get(turn.place.thread) or []
                    self._leave(turn.place.thread, [*kept, turn])

    def _leave(self, thread: str | None, turns: list[PassedTurn]) -> None:
        if still_open := [turn for turn in turns[-_KEPT:] if turn.to_run]:
            self._left_over.put(thread, still_open)


def _may_have_id(turn: PassedTurn, call_id: str | None) -> bool:
    return not call_id or any(step.call_id in (call_id, None, "") for step in turn.run.approved)
