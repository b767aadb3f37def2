"""Guards the agents that run inside a tool and have no `SpexMiddleware` of their own."""

from typing import Any

from langchain_core.callbacks import BaseCallbackManager
from langchain_core.runnables import RunnableConfig

from spex_agents.chat.conversation import normalize_messages, user_words
from spex_agents.gate.decision import logger
from spex_agents.gate.gate import Gate
from spex_agents.langchain._approvals import ToolStart
from spex_agents.langchain._callback import SpexCallback
from spex_agents.langchain._model_call import PARENT_WORDS
from spex_agents.langchain._receipts import read_receipts
from spex_agents.langchain._spans import Span, graph_state


class SubagentCallback(SpexCallback):
    """The middleware hands this to each tool, and any graph that the tool starts inherits it.

    It leaves alone what the tool's own code does: a plain model call, or a call of another tool.
    """

    def __init__(self, gate: Gate) -> None:
        self._use(gate.raising(), text_plans=False)
        self._warned: set[str] = set()

    def attach_to(self, callbacks: BaseCallbackManager) -> None:
        """Does nothing where a callback that is at least as strict sees the subagents already."""
        remove_parent_gate(self._gate, callbacks)
        enforces = [
            handler._gate.enforcing
            for handler in callbacks.inheritable_handlers
            if isinstance(handler, SpexCallback)
        ]
        if not enforces or (self._gate.enforcing and not any(enforces)):
            callbacks.add_handler(self, inherit=True)

    def _judges(self, model: Span) -> bool:
        return model.node() is not None

    def _needs_approval(self, span: Span, call: ToolStart) -> bool:
        if not self._gate.guards(call.tool):
            return False
        asked_model = any(ancestor.asked_model for ancestor in span.ancestors())
        if call.id is not None and span.node() is not None:
            # After a pause, only the receipt shows that a model chose the call.
            thread = span.place.thread
            return asked_model or bool(thread and any(read_receipts(graph_state(span), thread)))
        if asked_model and not span.approved_tool():
            self._warn_of(call.tool)
        return False

    def _warn_of(self, tool: str) -> None:
        if tool not in self._warned:
            self._warned.add(tool)
            logger.warning(
                "%s ran unchecked: a tool asked a model and then started it. SpexMiddleware "
                "judges only agents and graphs inside a tool; SpexCallback judges such a loop too",
                tool,
            )


def remove_parent_gate(gate: Gate, callbacks: BaseCallbackManager) -> None:
    """Lets a subagent's own gate replace its parent's, unless only the parent's enforces."""
    for handler in list(callbacks.handlers):
        if isinstance(handler, SubagentCallback) and gate.enforcing >= handler._gate.enforcing:
            callbacks.remove_handler(handler)


def pass_on_user_words(config: RunnableConfig, messages: list[Any]) -> None:
    """Puts the user's words in a tool's config, unless an outer agent has already done so."""
    settings = config.get("configurable", {})
    if PARENT_WORDS not in settings:
        # A function, since few tools start an agent and reading a long history takes time.
        def read() -> str:
            return "\n".join(user_words(normalize_messages(messages)))

        config["configurable"] = {**settings, PARENT_WORDS: read}
