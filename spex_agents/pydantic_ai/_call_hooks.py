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
from spex_agents.gate.permits import objection_to, review_request
from spex_agents.gate.scopes import inside_a_tool
from spex_agents.pydantic_ai._arguments import Arguments
from spex_agents.pydantic_ai._inner_agents import (
    GateCapability,
    guarding_inner_agents,
)
from spex_agents.pydantic_ai._messages import call_of
from spex_agents.pydantic_ai._turn_hooks import TurnHooks
from spex_agents.pydantic_ai._turns import SharedParts


class RunGuard(TurnHooks):
    def __init__(self, shared: SharedParts, *, can_pause: bool = True) -> None:
        super().__init__(shared, can_pause=can_pause)
        self._arguments = Arguments()
        self._started: set[str] = set()

    async def before_tool_validate(
        self, ctx: RunContext[Any], *, call: ToolCallPart, tool_def: ToolDefinition, args: Any
    ) -> Any:
        with self._checking():
            await self._turns.decide(ctx)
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
        permit, decision = self._turns.permit, self._turns.decision
        with self._checking():
            self._arguments.note_validated(call_of(call), args)
            leaves_the_run = tool_def.kind == "external" and self._gate.guards(call.tool_name)
            if leaves_the_run and (reason := objection_to(permit, call_of(call), approved=False)):
                raise await self._shared.starts.refuse(permit, call_of(call), reason)
        if permit and permit["status"] == "paused" and not ctx.tool_call_approved:
            raise ApprovalRequired(review_request(decision) if decision else None)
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
        except ApprovalRequired:
            self._give_back(call)
            raise

    async def before_tool_execute(
        self, ctx: RunContext[Any], *, call: ToolCallPart, tool_def: ToolDefinition, args: Any
    ) -> Any:
        await self._admit(ctx, call, args)
        return args

    async def on_tool_execute_error(
        self, ctx: RunContext[Any], *, call: ToolCallPart, error: Exception, **_: Any
    ) -> Any:
        self._give_back(call)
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
            _refuse_unless_exempt(self._shared, output_context)
        return output

    async def _admit(self, ctx: RunContext[Any], call: ToolCallPart, args: dict[str, Any]) -> None:
        with self._checking():
            await self._turns.decide(ctx)
            starting = self._arguments.as_started(call_of(call), args)
            permit = self._turns.permit
            await self._shared.starts.admit(permit, starting, approved=ctx.tool_call_approved)
            self._started.add(call.tool_call_id)

    def _give_back(self, call: ToolCallPart) -> None:
        if (permit := self._turns.permit) and call.tool_call_id in self._started:
            self._started.remove(call.tool_call_id)
            self._shared.starts.give_back(permit, call_of(call))

    @contextmanager
    def _running_tool(self, ctx: RunContext[Any]) -> Iterator[None]:
        with (
            self._keeping_blocks(),
            inside_a_tool(partial(self._turns.users_words, ctx)),
            guarding_inner_agents(_Inherited(self._shared)),
        ):
            yield


class _Inherited(GateCapability):
    """For an agent inside a tool. Its caller is that tool, so no person can be asked."""

    def __init__(self, shared: SharedParts) -> None:
        super().__init__()
        self._shared = shared

    async def for_run(self, ctx: RunContext[Any]) -> AbstractCapability[Any]:
        return RunGuard(self._shared, can_pause=False)


def _refuse_unless_exempt(shared: SharedParts, output: OutputContext) -> None:
    name = output.function_name or "an output function"
    if shared.gate.guards(name):
        raise InputError(
            f"{name} would run on the model's text, which the gate does not verify; "
            "use ToolOutput for it, or exempt it in the policy"
        )
