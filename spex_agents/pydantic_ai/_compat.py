"""Every private name and hook of Pydantic AI that this adapter uses. `SpexCapability` checks them.

A hook that the framework has renamed would never be called, with no error.
"""

from copy import deepcopy
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from pydantic_ai import RunContext, RunUsage

from spex_agents.gate import Gate
from spex_agents.gate.internals import require_internals

INTERNALS = {
    "pydantic_ai.capabilities:AbstractCapability": (
        "for_run get_ordering wrap_run after_run before_node_run after_node_run "
        "prepare_model_request after_model_request before_tool_validate on_tool_validate_error "
        "after_tool_validate wrap_tool_execute before_tool_execute on_tool_execute_error "
        "before_output_validate on_output_validate_error after_output_validate "
        "wrap_output_process before_output_process"
    ),
    "pydantic_ai:Agent": "iter",
    "pydantic_ai:RunContext": "_answered_by _event_stream_buffer _output_submitter",
    "pydantic_ai._agent_graph:SetFinalResult": "final_result",
    "pydantic_ai._output:ObjectOutputProcessor": "_function_schema",
}
# Pydantic AI can be installed without the `openai` package, and then has no such models.
OPENAI_INTERNALS = {"pydantic_ai.models.openai:OpenAIChatModel": "_missing_finish_reason"}


def check_framework(gate: Gate) -> None:
    require_internals(gate, INTERNALS | (OPENAI_INTERNALS if find_spec("openai") else {}))


def answered_by(ctx: RunContext[Any]) -> str | None:
    return ctx._answered_by


def ends_a_stream(node: Any) -> bool:
    """Whether it is how `run_stream` ends, before it returns its output."""
    return hasattr(node, "final_result")


def makes_up_its_ending(model: Any) -> bool:
    """The Chat Completions models report "stop" for a stream that just broke off."""
    return hasattr(model, "_missing_finish_reason")


def calls_a_function(output_toolset: Any, tool: str) -> bool:
    return output_toolset.processors[tool]._function_schema is not None


def apart_from_the_run(ctx: RunContext[Any]) -> RunContext[Any]:
    """With the run's dependencies, but messages, usage and events of its own."""
    return replace(
        ctx,
        usage=RunUsage(),
        messages=deepcopy(ctx.messages),
        retries={},
        pending_messages=[],
        _event_stream_buffer=[],
        _output_submitter=None,
    )
