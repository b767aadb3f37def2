"""The agent's hooks, with the gate's checks added to the user's own."""

from typing import Any

from agents import (
    Agent,
    AgentHookContext,
    AgentHooks,
    ModelResponse,
    RunContextWrapper,
    Tool,
    TResponseInputItem,
)

from spex_agents.errors import PlanRejected
from spex_agents.openai_agents._checks import AgentChecks
from spex_agents.openai_agents._tools import for_the_sdk


class GuardHooks(AgentHooks[Any]):
    """Unlike a wrapper around the model, these run whichever model or retry gave the answer."""

    def __init__(self, checks: AgentChecks, users_hooks: AgentHooks[Any]) -> None:
        self._checks = checks
        self.users_hooks = users_hooks

    def __eq__(self, other: object) -> bool:
        """Agents compare by their fields, and a guarded one wraps its hooks at each read."""
        if not isinstance(other, GuardHooks):
            return NotImplemented
        return (self._checks, self.users_hooks) == (other._checks, other.users_hooks)

    def __hash__(self) -> int:
        return hash(self._checks)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "users_hooks"), name)

    async def on_llm_start(
        self,
        context: RunContextWrapper[Any],
        agent: Agent[Any],
        system_prompt: str | None,
        input_items: list[TResponseInputItem],
    ) -> None:
        await self.users_hooks.on_llm_start(context, agent, system_prompt, input_items)
        await self._checks.before_model(context, agent, system_prompt, input_items)

    async def on_llm_end(
        self, context: RunContextWrapper[Any], agent: Agent[Any], response: ModelResponse
    ) -> None:
        self._checks.hold(context, agent, response)
        await self.users_hooks.on_llm_end(context, agent, response)
        await self._checks.after_model(context, agent, response)

    async def on_tool_start(
        self, context: RunContextWrapper[Any], agent: Agent[Any], tool: Tool
    ) -> None:
        try:
            await self._checks.before_tool(context, agent, tool)
        except PlanRejected as rejection:
            raise for_the_sdk(rejection) from rejection
        await self.users_hooks.on_tool_start(context, agent, tool)

    async def on_tool_end(
        self, context: RunContextWrapper[Any], agent: Agent[Any], tool: Tool, result: object
    ) -> None:
        await self.users_hooks.on_tool_end(context, agent, tool, result)

    async def on_start(self, context: AgentHookContext[Any], agent: Agent[Any]) -> None:
        await self.users_hooks.on_start(context, agent)

    async def on_end(self, context: AgentHookContext[Any], agent: Agent[Any], output: Any) -> None:
        await self.users_hooks.on_end(context, agent, output)

    async def on_handoff(
        self, context: RunContextWrapper[Any], agent: Agent[Any], source: Agent[Any]
    ) -> None:
        await self.users_hooks.on_handoff(context, agent=agent, source=source)
