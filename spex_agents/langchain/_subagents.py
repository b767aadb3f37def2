"""Guards the agents that run inside a tool and have no `SpexMiddleware` of their own."""

from langchain_core.callbacks import BaseCallbackManager

from spex_agents.gate.gate import Gate
from spex_agents.langchain._approvals import ToolStart
from spex_agents.langchain._callback import SpexCallback
from spex_agents.langchain._spans import Span


class SubagentCallback(SpexCallback):
    """The middleware hands this to each tool, and any graph that the tool starts inherits it.

    It leaves alone what the tool's own code does: a plain model call, or a call of another tool.
    """

    def __init__(self, gate: Gate) -> None:
        self._use(gate.raising(), text_plans=False)

    def attach_to(self, callbacks: BaseCallbackManager) -> None:
        detach_subagent_callback(callbacks)
        enforces = [
            handler._gate.enforcing
            for handler in callbacks.inheritable_handlers
            if isinstance(handler, SpexCallback)
        ]
        # The user's own callback sees subagents already, and is enough unless it is the weaker.
        if not enforces or (self._gate.enforcing and not any(enforces)):
            callbacks.add_handler(self, inherit=True)

    def _judges(self, model: Span) -> bool:
        return model.node() is not None

    def _needs_approval(self, span: Span, call: ToolStart) -> bool:
        chosen_by_a_model = call.id is not None and span.node() is not None
        return chosen_by_a_model and self._gate.guards(call.tool)


def detach_subagent_callback(callbacks: BaseCallbackManager) -> None:
    """An agent that has the middleware is judged by that alone, under its own policy."""
    for handler in list(callbacks.handlers):
        if isinstance(handler, SubagentCallback):
            callbacks.remove_handler(handler)
