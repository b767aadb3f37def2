"""Guards the agents that a guarded agent's tools run.

Pydantic AI passes no capability on to such an agent, and has no hook for its start. So
`Agent.iter`, where every run begins, is wrapped. Outside a guarded tool the wrapper does nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, wraps
from typing import Any

from pydantic_ai import Agent
from pydantic_ai.capabilities import AbstractCapability, CapabilityOrdering

from spex_agents.errors import PlanRejected
from spex_agents.gate import Gate
from spex_agents.gate.nesting import refuse_agent_in_a_read


class GateCapability(AbstractCapability[Any]):
    """Innermost, so that it sees each request and each call after the other capabilities."""

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self.id = "spex"  # A response holds one snapshot, so a run can have only one gate.

    def get_ordering(self) -> CapabilityOrdering:
        return CapabilityOrdering(position="innermost")


@dataclass(slots=True)
class RunningTool:
    """`inherited` is the capability for inner agents, and `block` the first block in any."""

    inherited: GateCapability
    block: PlanRejected | None = None


_running: ContextVar[RunningTool | None] = ContextVar("spex_running_tool", default=None)
running_tool = _running.get


@contextmanager
def guarding_inner_agents(inherited: GateCapability) -> Iterator[None]:
    """Raises an inner agent's block, even if the tool or a hook turned it into something else."""
    tool = RunningTool(inherited)
    token = _running.set(tool)
    try:
        yield
    except Exception:
        if tool.block is None:
            raise
    finally:
        _running.reset(token)
    if tool.block:
        raise tool.block


@cache
def watch_agent_runs() -> None:
    start: Callable[..., Any] = Agent.iter

    @wraps(start)
    def start_guarded(agent: Agent[Any, Any], *args: Any, **kwargs: Any) -> Any:
        refuse_agent_in_a_read()
        if tool := running_tool():
            given = list(kwargs.get("capabilities") or ())
            if not any(map(_has_gate, [agent.root_capability, *given])):
                kwargs["capabilities"] = [*given, tool.inherited]
        return start(agent, *args, **kwargs)

    Agent.iter = start_guarded  # type: ignore[method-assign,assignment]


def _has_gate(capability: object) -> bool:
    parts: list[AbstractCapability[Any]] = []
    if isinstance(capability, AbstractCapability):
        capability.apply(parts.append)
    return any(isinstance(part, GateCapability) for part in parts)
