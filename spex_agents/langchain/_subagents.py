"""Guards the agents that run inside a tool and have no `SpexMiddleware` of their own."""

from langchain_core.callbacks import BaseCallbackManager
from langchain_core.runnables import RunnableConfig

from spex_agents.gate import Gate
from spex_agents.gate.nesting import OuterRun, other_ways_to_find
from spex_agents.langchain._callback import SpexCallback
from spex_agents.langchain._compat import ambient_config
from spex_agents.langchain._passed_turns import ToolStart
from spex_agents.langchain._saved_on_messages import saved_in
from spex_agents.langchain._spans import Span

_OUTER_RUN = "__spex_outer_run"


class SubagentCallback(SpexCallback):
    """The middleware hands this to each tool, and any graph that the tool starts inherits it.

    It leaves alone what the tool's own code does: a plain model call, or a call of another tool.
    """

    def __init__(self, gate: Gate) -> None:
        self._use(gate, text_plans=False)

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
            # After a pause, only the snapshot shows that a model chose the call.
            thread = span.place.thread
            return asked_model or bool(
                thread and any(saved_in(self._gate, span.graph_state(), thread))
            )
        if asked_model and not span.approved_tool():
            self._gate.warn_once(
                f"{call.tool} ran unchecked: a tool asked a model and then started it. "
                "SpexMiddleware judges only agents and graphs inside a tool; "
                "SpexCallback judges such a loop too"
            )
        return False


def remove_parent_gate(gate: Gate, callbacks: BaseCallbackManager) -> None:
    """Lets a subagent's own gate replace its parent's, unless only the parent's enforces."""
    for handler in list(callbacks.handlers):
        if isinstance(handler, SubagentCallback) and gate.enforcing >= handler._gate.enforcing:
            callbacks.remove_handler(handler)


def pass_on(config: RunnableConfig, outer: OuterRun) -> None:
    """For a tool that hands its config to an agent in a plain thread, which has no context."""
    config["configurable"] = {**config.get("configurable", {}), _OUTER_RUN: outer}


other_ways_to_find.append(lambda: ambient_config().get("configurable", {}).get(_OUTER_RUN))
