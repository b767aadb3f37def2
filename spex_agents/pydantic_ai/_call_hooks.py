"""The hooks that check each call as it starts.

A resumed run and the last turn of `run_stream` reach their calls with no turn decided, so these
hooks ask for the decision too.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pydantic_ai import (
    ApprovalRequired,
    ModelRetry,
    RunContext,
    ToolCallPart,
    ToolDefinition,
)
from pydantic_ai.capabilities import (
    AbstractCapability,
    WrapOutputProcessHandler,
    WrapToolExecuteHandler,
)
from pydantic_ai.output import OutputContext

from spex_agents.errors import InputError
from spex_agents.gate import Gate, Paused
from spex_agents.gate.approvals import Approval, step_for
from spex_agents.gate.gate import on_a_thread
from spex_agents.pydantic_ai._arguments import Arguments
from spex_agents.pydantic_ai._inner_agents import GateCapability, guarding_inner_agents
from spex_agents.pydantic_ai._messages import call_of
from spex_agents.pydantic_ai._turn_hooks import TurnHooks


class RunGuard(TurnHooks):
    def __init__(self, gate: Gate, ctx: RunContext[Any], *, can_pause: bool = True) -> None:
        super().__init__(gate, ctx, can_pause=can_pause)
        self._arguments = Arguments()
        self._started: dict[str, Approval | None] = {}

    async def before_tool_validate(
        self, ctx: RunContext[Any], *, call: ToolCallPart, tool_def: ToolDefinition, args: Any
    ) -> Any:
        with self._checking():
            unedited = call.args
            await self._turns.decide(ctx)
            args = args if call.args is unedited else call.args
            self._arguments.note_raw(call_of(call)._replace(arguments=args))
        return args

    async def on_tool_validate_error(
        self, ctx: RunContext[Any], *, call: ToolCallPart, error: Exception, **_: Any
    ) -> dict[str, Any]:
        self._arguments.forget(call_of(call))  # Another capability may make up arguments.
        raise error

    async def after_tool_validate(
        self, ctx: RunContext[Any], *, call: ToolCallPart, tool_def: ToolDefinition, args: Any
    ) -> Any:
        run, outcome = self._turns.run, self._turns.latest.outcome
        with self._checking():
            self._arguments.note_validated(call_of(call), args)
            step = step_for(call_of(call))
            if tool_def.kind == "external" and (reason := run.objection_to(step.tool, step.args)):
                raise await on_a_thread(run.refuse, step.tool, step.args, reason)
        if run.waiting and not ctx.tool_call_approved:
            raise ApprovalRequired(outcome.review if isinstance(outcome, Paused) else None)
        return args

    async def wrap_tool_execute(
        self,
        ctx: RunContext[Any],
        *,
        call: ToolCallPart,
        tool_def: ToolDefinition,
        args: dict[str, Any],
        handler: WrapToolExecuteHandler,
    ) -> Any:
        try:
            with self._running_tool(ctx):
                return await handler(args)
        except ApprovalRequired as pause:
            await self._give_back(call, pause)
            raise

    async def before_tool_execute(
        self, ctx: RunContext[Any], *, call: ToolCallPart, tool_def: ToolDefinition, args: Any
    ) -> Any:
        await self._admit(ctx, call, args)
        return args

    async def on_tool_execute_error(
        self, ctx: RunContext[Any], *, call: ToolCallPart, error: Exception, **_: Any
    ) -> Any:
        await self._give_back(call, error)
        raise error

    async def before_output_validate(
        self, ctx: RunContext[Any], *, output_context: OutputContext, output: Any
    ) -> Any:
        if call := output_context.tool_call:
            self._arguments.note_raw(call_of(call)._replace(arguments=output))
        return output

    async def on_output_validate_error(
        self, ctx: RunContext[Any], *, output_context: OutputContext, error: Exception, **_: Any
    ) -> Any:
        if call := output_context.tool_call:
            self._arguments.forget(call_of(call))
        raise error

    async def after_output_validate(
        self, ctx: RunContext[Any], *, output_context: OutputContext, output: Any
    ) -> Any:
        if (call := output_context.tool_call) and output_context.has_function:
            self._arguments.note_validated(call_of(call), {"output": output})
        return output

    async def wrap_output_process(
        self, ctx: RunContext[Any], *, output: Any, handler: WrapOutputProcessHandler, **_: Any
    ) -> Any:
        with self._running_tool(ctx):
            return await handler(output)

    async def before_output_process(
        self, ctx: RunContext[Any], *, output_context: OutputContext, output: Any
    ) -> Any:
        call = output_context.tool_call
        if output_context.has_function and call and self._gate.guards(call.tool_name):
            if ctx.partial_output:  # `stream_output` skips a partial output that raises this.
                raise ModelRetry("The output function runs once its turn has passed.")
            await self._admit(ctx, call, {"output": output})
        elif output_context.has_function and not call and output_context.object_def:
            _refuse_unless_exempt(self._gate, output_context)
        return output

    async def _admit(self, ctx: RunContext[Any], call: ToolCallPart, args: dict[str, Any]) -> None:
        with self._checking():
            await self._turns.decide(ctx)
            if ctx.tool_call_approved:
                await self._turns.note_approved(ctx, call)
            step = step_for(self._arguments.as_started(call_of(call), args))
            self._started[call.tool_call_id] = await self._turns.run.aadmit(step.tool, step.args)

    async def _give_back(self, call: ToolCallPart, error: Exception) -> None:
        approval = self._started.pop(call.tool_call_id, None)
        await self._turns.run.arelease(approval, paused=isinstance(error, ApprovalRequired))

    @contextmanager
    def _running_tool(self, ctx: RunContext[Any]) -> Iterator[None]:
        with (
            self._keeping_blocks(),
            self._turns.run.tool_scope(partial(self._turns.messages, ctx)),
            guarding_inner_agents(_Inherited(self._gate)),
        ):
            yield


class _Inherited(GateCapability):
    """For an agent inside a tool. Its caller is that tool, so no person can be asked."""

    async def for_run(self, ctx: RunContext[Any]) -> AbstractCapability[Any]:
        return RunGuard(self._gate, ctx, can_pause=False)


def _refuse_unless_exempt(gate: Gate, output: OutputContext) -> None:
    name = output.function_name or "an output function"
    if gate.guards(name):
        raise InputError(
            f"{name} would run on the model's text, which the gate does not verify; "
            "use ToolOutput for it, or exempt it in the policy"
        )
