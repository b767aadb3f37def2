"""The tree of LangChain runs that are under way, as far as the callback needs it."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any
from uuid import UUID, uuid4

from langchain_core.messages import BaseMessage

from spex_agents.errors import PlanRejected
from spex_agents.gate.approvals import Approval
from spex_agents.langchain._compat import ambient_config, is_agent_step, state_behind
from spex_agents.langchain._model_call import ModelCall
from spex_agents.langchain._passed_turns import PassedTurn, Place, Root
from spex_agents.langchain._saved_on_messages import conversation_in
from spex_agents.recent import Recent

# Far more than are ever open at once. It bounds those whose end is never reported.
_OPEN_SPANS = 65_536


@dataclass(slots=True)
class Span:
    """One run of a chain, model or tool. `parent` is None for the outermost that was seen.

    undecided: in a node, the model calls whose verdict waits for the node's output.
    conversation: that of the latest model call below this span, but not inside a tool of its own.
        For a tool, that of the agent which started it.
    rejection: in a node, the block of its latest model call.
    decisions: the tasks that are deciding on a model call below this span.
    """

    root: Root
    parent: Span | None
    place: Place
    is_node: bool = False
    is_agent_step: bool = False
    inputs: Any = None
    model_call: ModelCall | None = None
    approval: tuple[PassedTurn, Approval] | None = None
    asked_model: bool = False
    is_ignored: bool = False
    is_tool: bool = False
    conversation: Any = ()
    rejection: PlanRejected | None = None
    undecided: list[tuple[Span, BaseMessage]] = field(default_factory=list)
    decisions: set[asyncio.Task[Any]] = field(default_factory=set)

    def ancestors(self) -> list[Span]:
        return [] if self.parent is None else [self.parent, *self.parent.ancestors()]

    def node(self) -> Span | None:
        return next((span for span in self.ancestors() if span.is_node), None)

    def graph_state(self) -> Any:
        """That of the graph in which a tool is starting, or None."""
        return state_behind(node.inputs if (node := self.node()) else None)

    def in_agent_loop(self) -> bool:
        """Whether `create_agent` or its middleware is the caller. Neither runs a text plan."""
        if node := self.node():
            return node.is_agent_step
        return is_agent_step(ambient_config())  # A handler on the model alone sees no node.

    def outermost_tool(self) -> Span | None:
        return next((span for span in reversed([self, *self.ancestors()]) if span.is_tool), None)

    def note_model_call(self, call: ModelCall) -> None:
        self.model_call = call
        for span in takewhile(lambda span: not span.is_tool, self.ancestors()):
            span.conversation = call.messages

    def note_tool(self, call_id: str | None) -> None:
        """A resumed graph starts its tools with no model call, but has its state."""
        self.is_tool = True
        seen = next((span.conversation for span in self.ancestors() if span.conversation), ())
        self.conversation = seen or (
            conversation_in(self.graph_state(), call_id) if call_id else ()
        )

    @contextmanager
    def deciding(self) -> Iterator[None]:
        """LangChain shields a handler from its caller's cancellation, so the spans pass that on."""
        try:
            tasks = set(filter(None, [asyncio.current_task()]))
        except RuntimeError:  # There is no event loop.
            tasks = set()
        for span in self.ancestors():
            span.decisions |= tasks
        try:
            yield
        finally:
            for span in self.ancestors():
                span.decisions -= tasks

    def cancel_decisions(self) -> None:
        for task in self.decisions.copy():
            task.get_loop().call_soon_threadsafe(task.cancel)

    def approved_tool(self) -> Span | None:
        return next((span for span in self.ancestors() if span.approval), None)


class Spans:
    def __init__(self) -> None:
        self._open: Recent[UUID, Span] = Recent(_OPEN_SPANS)

    def start(self, run_id: UUID, event: Mapping[str, Any]) -> Span:
        # `with_fallbacks` reports no parent for what it invokes, but does set the ambient config.
        callbacks = ambient_config().get("callbacks")
        parent_id = event.get("parent_run_id") or getattr(callbacks, "parent_run_id", None)
        place = Place.of(event.get("metadata"))
        if parent_id and (parent := self._open.get(parent_id)):
            return self._open.put(run_id, Span(parent.root, parent, place))
        # A handler set only on the model never sees the parent start. Its id still groups retries.
        root = Root((parent_id or uuid4()).hex, place.task is not None)
        return self._open.put(run_id, Span(root, None, place))

    def get(self, run_id: UUID) -> Span | None:
        return self._open.get(run_id)

    def pop(self, run_id: UUID) -> Span | None:
        return self._open.pop(run_id)
