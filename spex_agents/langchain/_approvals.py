"""The callback's approvals: each is for one call, is spent once, and stays with its run."""

import threading
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from spex_agents.gate.calls import covers
from spex_agents.gate.run import Run
from spex_agents.langchain._model_call import thread_in
from spex_agents.plans.model import Step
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


@dataclass(frozen=True, slots=True, eq=False)
class Approval:
    step: Step
    place: Place


@dataclass(frozen=True, slots=True)
class ToolStart:
    """A tool that is about to start."""

    tool: str
    args: Mapping[str, Any] | str
    id: str | None
    place: Place


@dataclass(slots=True)
class Root:
    """An outermost invocation. `inside_graph` means that the handler sees only part of a graph."""

    run: Run
    inside_graph: bool
    approvals: deque[Approval] = field(default_factory=lambda: deque(maxlen=_KEPT))
    ended: bool = False

    def keeps_approvals_from(self, place: Place) -> bool:
        """Whether an approval from this place stays valid after this invocation ends.

        It does in a thread, which can be resumed, and in a hand-written loop, which invokes the
        model and each tool separately. It does not once a whole graph with no thread has ended.
        """
        return place.thread is not None or place.task is None or self.inside_graph


class Approvals:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._left_over: Recent[str | None, deque[Approval]] = Recent(_KEPT)
        self._known_turns: Recent[str, bool] = Recent(_KEPT)

    def grant(self, root: Root, turn_id: str, steps: Iterable[Step], place: Place) -> None:
        """In a thread, a turn is granted only once, so that spent approvals do not come back."""
        with self._lock:
            if place.thread is not None:
                if self._known_turns.get(turn_id):
                    return
                self._known_turns.put(turn_id, True)
                self._drop_superseded(place)
            for step in steps:
                self._keep(root, Approval(step, place))

    def spend(self, root: Root, call: ToolStart) -> Approval | None:
        with self._lock:
            for approval in root.approvals:
                if covers(approval.step, call.tool, call.args):
                    root.approvals.remove(approval)
                    return approval
            return self._spend_left_over(call) if root.keeps_approvals_from(call.place) else None

    def give_back(self, root: Root, approval: Approval) -> None:
        with self._lock:
            self._keep(root, approval)

    def end(self, root: Root) -> None:
        with self._lock:
            root.ended = True
            while root.approvals:
                self._keep(root, root.approvals.popleft())

    def _keep(self, root: Root, approval: Approval) -> None:
        if not root.ended:
            root.approvals.append(approval)
        elif root.keeps_approvals_from(approval.place):
            kept = self._left_over.get_or_make(approval.place.thread, lambda: deque(maxlen=_KEPT))
            kept.append(approval)

    def _spend_left_over(self, call: ToolStart) -> Approval | None:
        kept = self._left_over.get(call.place.thread) or deque()
        for approval in reversed(kept):
            step = approval.step
            same_id = not call.id or not step.call_id or call.id == step.call_id
            if same_id and covers(step, call.tool, call.args):
                kept.remove(approval)
                if not kept:
                    self._left_over.pop(call.place.thread)
                return approval
        return None

    def _drop_superseded(self, place: Place) -> None:
        """Drops a graph's unspent approvals when it makes a new plan."""
        kept = self._left_over.pop(place.thread) or ()
        if others := [approval for approval in kept if approval.place.graph != place.graph]:
            self._left_over.put(place.thread, deque(others, maxlen=_KEPT))
