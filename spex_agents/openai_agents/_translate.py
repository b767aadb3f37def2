"""The SDK's requests, answers and calls, in the gate's terms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from agents import Agent, FunctionTool, Handoff, ModelResponse, Tool, TResponseInputItem
from openai.types.responses import ResponseFunctionToolCall

from spex_agents.chat.answers import Answer, Call, read_answer
from spex_agents.chat.answers.endings import abnormal_ending
from spex_agents.openai_agents._compat import RunnerView, namespace_of


def request_body(
    agent: Agent[Any], runner: RunnerView, instructions: str | None, items: list[TResponseInputItem]
) -> dict[str, Any]:
    settings = runner.settings_of(agent)
    model = runner.config.model or agent.model
    return {
        "model": getattr(model, "model", model),
        "instructions": instructions,
        "input": list(items),
        "tools": [*map(_tool_definition, runner.tools), *map(_handoff_definition, runner.handoffs)],
        "tool_choice": settings.tool_choice if isinstance(settings.tool_choice, str) else None,
        "parallel_tool_calls": settings.parallel_tool_calls,
        "store": settings.store,
        "extra_body": settings.extra_body,
        **(settings.extra_args or {}),
        **{name: value for name, value in runner.server_history.items() if value},
    }


def answer_of(response: ModelResponse, endings: Mapping[str | None, str | None]) -> Answer:
    items: list[Any] = response.to_input_items()
    for item in items:
        if item.get("type") == "function_call":
            item["name"] = _flat_name(item["name"], item.pop("namespace", None))
    status = endings.get(response.response_id) if response.response_id else None
    answer = read_answer({"output": items, "status": status})
    for item in items:
        if chat := item.get("provider_data"):
            reason = endings.get(chat.get("response_id") or None)
            if ending := abnormal_ending({"finish_reason": reason}):
                return replace(answer, ending=ending)
    return answer


def call_of(item: ResponseFunctionToolCall) -> Call:
    return Call(_flat_name(item.name, item.namespace), item.arguments, item.call_id)


def function_tools(runner: RunnerView) -> dict[str, FunctionTool]:
    return {_name_of(tool): tool for tool in runner.tools if isinstance(tool, FunctionTool)}


def declared_tools(agent: Agent[Any]) -> dict[str, Mapping[str, Any]]:
    """The function tools and handoffs that are known before a run, by name."""
    tools = [_tool_definition(tool) for tool in agent.tools if isinstance(tool, FunctionTool)]
    for target in agent.handoffs:
        if isinstance(target, Agent):
            tools.append({"name": Handoff.default_tool_name(target), "parameters": {}})
        else:
            tools.append(_handoff_definition(target))
    return {tool["name"]: tool for tool in tools}


def _flat_name(name: str, namespace: str | None) -> str:
    """A verifier is offered one flat list of tools, whose names may not hold a dot."""
    return f"{namespace}__{name}" if namespace and namespace != name else name


def _name_of(tool: FunctionTool) -> str:
    return _flat_name(tool.name, namespace_of(tool))


def _tool_definition(tool: Tool) -> Mapping[str, Any]:
    if not isinstance(tool, FunctionTool):
        return getattr(tool, "tool_config", None) or {"type": getattr(tool, "type", tool.name)}
    return {
        "name": _name_of(tool),
        "description": tool.description,
        "parameters": tool.params_json_schema,
        "strict": tool.strict_json_schema,
        "annotations": tool.mcp_annotations,
    }


def _handoff_definition(handoff: Handoff[Any, Any]) -> Mapping[str, Any]:
    return {
        "name": handoff.tool_name,
        "description": handoff.tool_description,
        "parameters": handoff.input_json_schema,
        "strict": handoff.strict_json_schema,
    }
