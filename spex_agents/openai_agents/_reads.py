"""Runs one of the agent's own reads for the verifier's look-ahead."""

import json
import uuid
from functools import cache, wraps
from typing import Any

from agents import (
    Agent,
    ItemHelpers,
    RunContextWrapper,
    ToolGuardrailFunctionOutput,
    ToolInputGuardrailData,
    ToolOutputGuardrailData,
)
from agents.agent import AgentBase
from agents.tool import invoke_function_tool
from agents.tool_context import ToolContext
from openai.types.responses import ResponseFunctionToolCall

from spex_agents.gate.nesting import refuse_agent_in_a_read
from spex_agents.openai_agents._compat import RunnerView, is_plain_call, raising_copy
from spex_agents.openai_agents._translate import function_tools
from spex_agents.plans.model import Step


async def run_read(
    run: RunContextWrapper[Any], agent: Agent[Any], runner: RunnerView, step: Step
) -> Any:
    """The tool gets the user's context, but usage and approvals of its own. No hook is called.

    Its guardrails do run, since they may keep data from a model.
    """
    tool = raising_copy(function_tools(runner)[step.tool])
    arguments, call_id = json.dumps(step.args), f"spex_{uuid.uuid4().hex}"
    call = ResponseFunctionToolCall(
        type="function_call", name=tool.name, arguments=arguments, call_id=call_id
    )
    context = ToolContext(
        run.context,
        tool_name=tool.name,
        tool_call_id=call_id,
        tool_arguments=arguments,
        tool_call=call,
        agent=agent,
        run_config=runner.config,
        turn_input=run.turn_input,
        tool_input=run.tool_input,
    )
    if not await is_plain_call(tool, context):
        raise PermissionError(f"{step.tool} needs approval, or runs an agent")
    for before in tool.tool_input_guardrails or ():
        outcome = await before.run(ToolInputGuardrailData(context, agent))
        if (message := _replacement(outcome)) is not None:
            return message
    result = await invoke_function_tool(function_tool=tool, context=context, arguments=arguments)
    for after in tool.tool_output_guardrails or ():
        outcome = await after.run(ToolOutputGuardrailData(context, agent, result))
        if (message := _replacement(outcome)) is not None:
            return message
    return ItemHelpers.tool_call_output_item(call, result)["output"]


@cache
def keep_agents_out_of_reads() -> None:
    """Every run lists its agent's tools before it starts any. Outside a read this does nothing."""
    list_tools: Any = AgentBase.get_all_tools

    @wraps(list_tools)
    async def list_unless_in_a_read(*args: Any, **kwargs: Any) -> Any:
        refuse_agent_in_a_read()
        return await list_tools(*args, **kwargs)

    AgentBase.get_all_tools = list_unless_in_a_read  # type: ignore[method-assign]


def _replacement(outcome: ToolGuardrailFunctionOutput) -> str | None:
    behavior = outcome.behavior
    if behavior["type"] == "raise_exception":
        raise PermissionError("a guardrail stopped the read")
    return behavior["message"] if behavior["type"] == "reject_content" else None
