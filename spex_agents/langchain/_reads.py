"""Runs the agent's own read tools for the verifier, unseen by the agent and its stream."""

from typing import Any

from langchain.agents.middleware.types import ModelRequest
from langchain_core.messages import ToolMessage
from langchain_core.runnables import RunnableConfig
from langchain_core.runnables.config import var_child_runnable_config
from langchain_core.tools import BaseTool
from langgraph.prebuilt import ToolNode

from spex_agents.langchain._compat import config_apart, tool_node_input
from spex_agents.plans.model import Step
from spex_agents.policy.policy import Policy
from spex_agents.verification.read_guard import ReadGuard


class AgentReads:
    """A `ToolNode` runs each read, so that arguments are validated and injected as the agent's are.

    Both methods must be called in a copy of the model node's context, which they change.
    """

    def __init__(self, request: ModelRequest[Any], policy: Policy) -> None:
        self._request = request
        self._policy = policy

    def run(self, step: Step) -> Any:
        node, call, config = self._prepare(step)
        return _content(node.invoke(call, config))

    async def arun(self, step: Step) -> Any:
        node, call, config = self._prepare(step)
        return _content(await node.ainvoke(call, config))

    def _prepare(self, step: Step) -> tuple[ToolNode, dict[str, Any], RunnableConfig]:
        request = self._request
        tools = [tool for tool in request.tools if isinstance(tool, BaseTool)]
        node = ToolNode([tool for tool in tools if tool.name == step.tool])
        call = {"type": "tool_call", "id": step.call_id, "name": step.tool, "args": step.args}
        state = {**request.state, "messages": list(request.state["messages"])}
        config = config_apart(request.runtime)
        config["callbacks"] = [ReadGuard(step.tool, self._policy)]
        var_child_runnable_config.set(config)
        return node, tool_node_input(call, state), config


def _content(output: Any) -> Any:
    """The tool's message. A state update that it returned beside that is dropped."""
    for each in output if isinstance(output, list) else [output]:
        update = getattr(each, "update", None) if not isinstance(each, dict) else each
        for message in update.get("messages", ()) if isinstance(update, dict) else ():
            if isinstance(message, ToolMessage):
                return message.text or message.content
    raise LookupError("the tool gave no result")
