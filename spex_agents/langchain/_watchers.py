"""How the middleware sees what the model is really asked and what a tool is really given.

Middleware listed after ours can change both, so ours attaches a callback to the call itself.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self
from uuid import UUID

from langchain_core.callbacks import BaseCallbackHandler, BaseCallbackManager
from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.outputs import ChatGeneration, LLMResult
from langchain_core.runnables.config import ensure_config, var_child_runnable_config

from spex_agents.gate import GatedRun
from spex_agents.gate.approvals import Approval
from spex_agents.langchain._compat import is_pause, own_callbacks
from spex_agents.langchain._model_call import ModelCall
from spex_agents.langchain._subagents import remove_parent_gate

FEEDBACK_ID = "spex-feedback-"


class ModelWatcher(BaseCallbackHandler):
    """Sees the model calls behind one turn: retries, fallbacks and other middleware's own.

    `tools` are the agent's, and stand in where a model does not report its own.
    """

    raise_error = True
    run_inline = True

    def __init__(self, run: GatedRun, tools: Sequence[Any]) -> None:
        self._gate = run.gate
        self.run = run
        self._tools = tools
        self._calls: dict[UUID, ModelCall] = {}
        self._by_message: dict[str | None, ModelCall] = {}

    @contextmanager
    def watching(self) -> Iterator[Self]:
        config = ensure_config()
        callbacks = own_callbacks(config)
        remove_parent_gate(self._gate, callbacks)
        callbacks.add_handler(self, inherit=True)
        token = var_child_runnable_config.set(config)
        try:
            yield self
        finally:
            var_child_runnable_config.reset(token)
            for call in self._calls.values():
                call.turn.cancel()

    def call_behind(self, message: AIMessage) -> ModelCall | None:
        """Middleware that rebuilt the message took it from the last call, if it made any."""
        return self._by_message.get(message.id) or next(reversed(self._calls.values()), None)

    def open(self, messages: Sequence[BaseMessage], event: dict[str, Any]) -> ModelCall:
        settings = {"tools": self._tools, **(event.get("invocation_params") or {})}
        event = {**event, "invocation_params": settings}
        call = ModelCall(self.run, _without_feedback(messages), event, False)
        call.turn.annotated_tools = self._tools
        return call

    def on_chat_model_start(
        self, serialized: Any, messages: list[list[BaseMessage]], *, run_id: UUID, **event: Any
    ) -> None:
        with self._gate.failing_closed():
            self._calls[run_id] = self.open(messages[0], event)

    def on_llm_new_token(self, token: Any, *, run_id: UUID, **event: Any) -> None:
        if call := self._calls.get(run_id):
            call.add_chunk(event.get("chunk"))

    def on_llm_end(self, response: LLMResult, *, run_id: UUID, **event: Any) -> None:
        for generation in response.generations[0]:
            if isinstance(generation, ChatGeneration) and run_id in self._calls:
                self._by_message[generation.message.id] = self._calls[run_id]
                self._calls[run_id].note_reply(generation.message)


class ToolWatcher(BaseCallbackHandler):
    """Lets one call start as approved, and again only after it has failed."""

    raise_error = True

    def __init__(self, run: GatedRun) -> None:
        self._run = run
        self._started: dict[UUID, Approval | None] = {}

    def attach_to(self, callbacks: BaseCallbackManager) -> None:
        """Middleware that repeats the call finds the watcher of the first attempt."""
        if not any(isinstance(handler, ToolWatcher) for handler in callbacks.handlers):
            callbacks.add_handler(self, inherit=False)

    def on_tool_start(
        self, serialized: dict[str, Any], input_str: str, *, run_id: UUID, **event: Any
    ) -> None:
        with self._run.gate.failing_closed():
            self._started[run_id] = self._run.admit(serialized["name"], event.get("inputs") or {})

    def on_tool_end(self, output: Any, *, run_id: UUID, **event: Any) -> None:
        if getattr(output, "status", None) == "error":
            self._run.release(self._started.pop(run_id, None))

    def on_tool_error(self, error: BaseException, *, run_id: UUID, **event: Any) -> None:
        self._run.release(self._started.pop(run_id, None), paused=is_pause(error))


def _without_feedback(messages: Sequence[BaseMessage]) -> list[BaseMessage]:
    """Leaves out each plan that was sent back, so that the verifier stays blind to it."""
    if FEEDBACK_ID not in "".join([vars(message)["id"] or "" for message in messages]):
        return list(messages)
    kept: list[BaseMessage] = []
    after_feedback = False
    for message in messages:
        is_feedback = (message.id or "").startswith(FEEDBACK_ID)
        if not is_feedback:
            kept.append(message)
        elif not after_feedback:
            while kept and not isinstance(kept.pop(), AIMessage):
                pass
        after_feedback = is_feedback
    return kept
