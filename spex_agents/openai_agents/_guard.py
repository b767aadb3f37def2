"""Makes guarded copies of an agent, and of every agent that it can reach."""

import weakref
from copy import copy
from operator import is_not
from typing import Any, ClassVar, TypeVar, Unpack, cast

from agents import (
    Agent,
    AgentHooks,
    CustomTool,
    FunctionTool,
    Handoff,
    RunContextWrapper,
    Tool,
)

from spex_agents.chat.answers import Call
from spex_agents.errors import InputError
from spex_agents.gate import Gate
from spex_agents.gate.internals import require_internals
from spex_agents.gate.options import Log, OnReject, OtherOptions
from spex_agents.openai_agents._checks import AgentChecks
from spex_agents.openai_agents._compat import INTERNALS, redirect_handoff, redirect_tool
from spex_agents.openai_agents._endings import watch_endings
from spex_agents.openai_agents._hooks import GuardHooks
from spex_agents.openai_agents._reads import keep_agents_out_of_reads
from spex_agents.openai_agents._step import open_step
from spex_agents.openai_agents._tools import allow_for_inner_agents, make_pausable
from spex_agents.openai_agents._translate import declared_tools
from spex_agents.verification.verifier import Verifier

AnyAgent = TypeVar("AnyAgent", bound=Agent[Any])

_COPIED_BY = "_spex_copied_by"
_NO_HOOKS: AgentHooks[Any] = AgentHooks()


def guard(
    agent: AnyAgent,
    verifier: Verifier | None = None,
    *,
    log: Log = None,
    on_reject: OnReject = "raise",
    **options: Unpack[OtherOptions],
) -> AnyAgent:
    """A copy of `agent` whose turns are verified before any of their calls run.

    Its handoff targets and the agents that it uses as tools are guarded too. The originals are left
    as they are.

    Args:
        verifier: Without one, turns are only recorded and held to the policy's limits.
        log: A path or a `PlanLog`.
        options: See `GateOptions`. `on_reject="interrupt"` ends the run with the turn's calls in
            `result.interruptions`; see `review_for` and `resolve`. The copy has a `flush` method.
    """
    if not isinstance(agent, Agent):
        raise InputError(f"agent: expected an agents.Agent, got {type(agent).__name__}")
    if isinstance(agent, GuardedAgent):
        raise InputError(f"agent: {agent.name!r} is already guarded; pass the original agent")
    gate = Gate(verifier, log=log, on_reject=on_reject, **options)
    require_internals(gate, INTERNALS)
    watch_endings()
    keep_agents_out_of_reads()
    return AgentCopier(AgentChecks(gate)).agent(agent)


class AgentCopier:
    """Each method gives the guarded form of its argument, and leaves a guarded one as it is."""

    def __init__(self, checks: AgentChecks) -> None:
        self.checks = checks
        self._mark = object()
        # By id, since agents cannot be hashed. An entry goes when its original does.
        self._copies: dict[int, tuple[weakref.ref[Agent[Any]], Agent[Any]]] = {}

    def agent(self, original: AnyAgent) -> AnyAgent:
        if isinstance(original, GuardedAgent):
            return original
        key = id(original)
        if key in self._copies:
            return cast(AnyAgent, self._copies[key][1])
        guarded = copy(original)
        kind = type(original)
        guarded.__class__ = type(kind.__name__, (GuardedAgent, kind), {"spex": self})
        self._copies[key] = weakref.ref(original, lambda _: self._copies.pop(key, None)), guarded
        vars(guarded).update(
            tools=[self.tool(tool) for tool in original.tools],
            handoffs=[self.handoff(target) for target in original.handoffs],
        )
        # One policy covers all the agents, so a name that any of them has is not misspelt.
        gate = self.checks.gate
        gate.reachable_tools = gate.reachable_tools | declared_tools(original)
        return guarded

    def tool(self, original: Tool) -> Tool:
        if not isinstance(original, FunctionTool | CustomTool) or self._made(original):
            return original
        tool = copy(original)
        vars(tool)[_COPIED_BY] = self._mark
        allow_for_inner_agents(tool, self.checks.gate)
        if isinstance(tool, CustomTool):
            return tool
        redirect_tool(tool, self.agent)
        if self.checks.gate.on_reject == "interrupt":
            make_pausable(tool)
        return tool

    def handoff(self, original: Agent[Any] | Handoff[Any, Any]) -> Agent[Any] | Handoff[Any, Any]:
        if isinstance(original, Agent):
            return self.agent(original)
        if self._made(original):
            return original

        async def hand_off(context: RunContextWrapper[Any], arguments: str) -> Agent[Any]:
            await self.checks.admit(context, Call(original.tool_name, arguments))
            target: Agent[Any] = await original.on_invoke_handoff(context, arguments)
            return self.agent(target)

        handoff = copy(original)
        vars(handoff)[_COPIED_BY] = self._mark
        handoff.on_invoke_handoff = hand_off
        redirect_handoff(handoff, self.agent)
        return handoff

    def hooks(self, original: AgentHooks[Any] | None) -> GuardHooks:
        if isinstance(original, GuardHooks):
            original = original.users_hooks
        return GuardHooks(self.checks, original or _NO_HOOKS)

    def _made(self, part: object) -> bool:
        return vars(part).get(_COPIED_BY) is self._mark


class GuardedAgent(Agent[Any]):
    """Guards its parts as they are read, so that a clone or a later change is guarded too."""

    spex: ClassVar[AgentCopier]

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if name == "hooks":
            return self.spex.hooks(value)
        if name in ("tools", "handoffs") and isinstance(value, list):
            guarded: list[Any] = list(
                map(self.spex.tool if name == "tools" else self.spex.handoff, value)
            )
            if any(map(is_not, guarded, value)):  # The list may be another agent's too.
                value = vars(self)[name] = guarded
        return value

    async def get_all_tools(self, run_context: RunContextWrapper[Any]) -> list[Tool]:
        open_step(run_context)
        return [self.spex.tool(tool) for tool in await super().get_all_tools(run_context)]

    def as_tool(self, *args: Any, **kwargs: Any) -> FunctionTool:
        tool = super().as_tool(*args, **kwargs)
        allow_for_inner_agents(tool, self.spex.checks.gate)
        return tool

    def flush(self, timeout: float | None = None) -> bool:
        """Waits for the checks in the background and for the observers. False if time ran out."""
        return self.spex.checks.gate.flush(timeout)
