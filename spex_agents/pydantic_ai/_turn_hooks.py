"""The hooks that decide each turn of one run.

A turn is decided as the run moves from the model's response to its calls. That is after every hook
that could change the response or try another model.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic_ai import (
    AgentRunResult,
    CallToolsNode,
    DeferredToolRequests,
    ModelRequest,
    ModelRequestNode,
    ModelResponse,
    RunContext,
    ToolReturnPart,
)
from pydantic_ai.capabilities import WrapRunHandler
from pydantic_ai.models import ModelRequestContext

from spex_agents.errors import InputError, PlanRejected
from spex_agents.gate import Gate, SentBack
from spex_agents.pydantic_ai._compat import ends_a_stream
from spex_agents.pydantic_ai._inner_agents import GateCapability, running_tool
from spex_agents.pydantic_ai._turns import RunTurns


class TurnHooks(GateCapability):
    def __init__(self, gate: Gate, ctx: RunContext[Any], *, can_pause: bool) -> None:
        super().__init__(gate)
        self._can_continue = can_pause or gate.on_reject != "interrupt"
        self._turns = RunTurns(gate, ctx)
        self._outer_tool = running_tool()
        self._block: PlanRejected | None = None

    async def wrap_run(
        self, ctx: RunContext[Any], *, handler: WrapRunHandler
    ) -> AgentRunResult[Any]:
        if ctx.realtime and self._gate.enforcing:
            raise InputError("SpexCapability cannot guard a realtime session, which has no turns")
        try:
            return await handler()
        finally:
            self._turns.cancel()

    async def prepare_model_request(
        self, ctx: RunContext[Any], request_context: ModelRequestContext
    ) -> ModelRequestContext:
        with self._checking():
            await self._turns.ask(ctx, request_context)
        return request_context

    async def after_model_request(
        self, ctx: RunContext[Any], *, request_context: ModelRequestContext, response: ModelResponse
    ) -> ModelResponse:
        self._turns.take(response)
        return response

    async def after_node_run(self, ctx: RunContext[Any], *, node: Any, result: Any) -> Any:
        with self._checking():
            if not isinstance(result, CallToolsNode):
                return result
            response = result.model_response
            if not isinstance(node, ModelRequestNode):
                self._turns.resume(response)
                return result
            self._turns.take(response)
            if self._turns.latest.request and response.state != "suspended":
                await self._turns.decide(ctx, can_continue=self._can_continue)
                if isinstance(outcome := self._turns.latest.outcome, SentBack):
                    return _plan_again(response, outcome.feedback)
        return result

    async def after_run(
        self, ctx: RunContext[Any], *, result: AgentRunResult[Any]
    ) -> AgentRunResult[Any]:
        """The caller runs external calls, so they leave only if their turn passed."""
        with self._checking():
            is_deferred = isinstance(result.output, DeferredToolRequests)
            if is_deferred or self._turns.latest.request:
                await self._turns.decide(ctx)
        return result

    async def before_node_run(self, ctx: RunContext[Any], *, node: Any) -> Any:
        if ends_a_stream(node):
            with self._checking():
                await self._turns.decide(ctx)
        return node

    @contextmanager
    def _checking(self) -> Iterator[None]:
        with self._keeping_blocks(), self._gate.failing_closed():
            yield

    @contextmanager
    def _keeping_blocks(self) -> Iterator[None]:
        """After a block nothing more runs, even if another capability recovers from the error."""
        if self._block:
            raise self._block
        try:
            yield
        except PlanRejected as rejection:
            self._block = rejection
            if self._outer_tool:
                self._outer_tool.block = rejection
            raise


def _plan_again(response: ModelResponse, feedback: str) -> ModelRequestNode[Any, Any]:
    """Unlike `ModelRetry`, this spends none of the retries that the user gave the tools."""
    results = [
        ToolReturnPart(call.tool_name, feedback, call.tool_call_id, outcome="failed")
        for call in response.tool_calls
    ]
    return ModelRequestNode(ModelRequest(results))
