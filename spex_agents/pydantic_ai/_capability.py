"""The gate as a capability of a Pydantic AI agent."""

from typing import Any, Unpack

from pydantic_ai import RunContext
from pydantic_ai.capabilities import AbstractCapability

from spex_agents.gate.gate import Gate
from spex_agents.gate.histories import Histories
from spex_agents.gate.options import GateOptions, Log, OnReject
from spex_agents.gate.permits import StartCheck
from spex_agents.pydantic_ai._call_hooks import RunGuard
from spex_agents.pydantic_ai._inner_agents import GateCapability, watch_agent_runs
from spex_agents.pydantic_ai._turns import SharedParts
from spex_agents.verification.verifier import Verifier


class SpexCapability(GateCapability):
    """Verifies each turn of an agent before any of its calls run.

    The agents that its tools run are guarded too.

    Args:
        verifier: Without one, turns are only recorded.
        log: A path or a `PlanLog`.
        on_reject: "raise" raises `PlanRejected`. "replan" tells the agent which fields differ, and
            raises once `max_replans` new plans have failed with none verified between them.
            "interrupt" defers the turn's calls for approval, as `DeferredToolRequests`.
        options: `shadow`, `ratio`, `seed`, `always_check`, `eager`, `run_reads`,
            `unsafe_fail_open`, `policy`.
    """

    def __init__(
        self,
        verifier: Verifier | None = None,
        *,
        log: Log = None,
        on_reject: OnReject = "raise",
        max_replans: int = 2,
        **options: Unpack[GateOptions],
    ) -> None:
        super().__init__()
        gate = Gate(
            verifier, log, options, holds_tools=True, on_reject=on_reject, max_replans=max_replans
        )
        self._shared = SharedParts(gate, StartCheck(gate), Histories(), on_reject)
        watch_agent_runs()

    @classmethod
    def get_serialization_name(cls) -> None:
        return None

    def durable_unsupported_reason(self, spec: object) -> str:
        return "a replayed workflow would ask the verifier again, and could get another verdict"

    async def for_run(self, ctx: RunContext[Any]) -> AbstractCapability[Any]:
        return RunGuard(self._shared)
