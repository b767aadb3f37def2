"""The gate as a capability of a Pydantic AI agent."""

from typing import Any, Unpack

from pydantic_ai import RunContext
from pydantic_ai.capabilities import AbstractCapability

from spex_agents.gate import Gate
from spex_agents.gate.options import Log, OnReject, OtherOptions
from spex_agents.pydantic_ai._call_hooks import RunGuard
from spex_agents.pydantic_ai._compat import check_framework
from spex_agents.pydantic_ai._inner_agents import GateCapability, watch_agent_runs
from spex_agents.verification.verifier import Verifier


class SpexCapability(GateCapability):
    """Verifies each turn of an agent before any of its calls run.

    The agents that its tools run are guarded too.

    Args:
        verifier: Without one, turns are only recorded and held to the policy's limits.
        log: A path or a `PlanLog`.
        options: See `GateOptions`. `on_reject="interrupt"` defers the turn's calls for approval, as
            `DeferredToolRequests`.
    """

    def __init__(
        self,
        verifier: Verifier | None = None,
        *,
        log: Log = None,
        on_reject: OnReject = "raise",
        **options: Unpack[OtherOptions],
    ) -> None:
        super().__init__(Gate(verifier, log=log, on_reject=on_reject, **options))
        check_framework(self._gate)
        watch_agent_runs()

    def flush(self, timeout: float | None = None) -> bool:
        """Waits for the checks in the background and for the observers. False if time ran out."""
        return self._gate.flush(timeout)

    @classmethod
    def get_serialization_name(cls) -> None:
        return None

    def durable_unsupported_reason(self, spec: object) -> str:
        return "a replayed workflow would ask the verifier again, and could get another verdict"

    async def for_run(self, ctx: RunContext[Any]) -> AbstractCapability[Any]:
        return RunGuard(self._gate, ctx)
