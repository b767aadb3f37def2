"""What frameworks record under names of their own, put under those of the GenAI conventions."""

from typing import Any

from spex_agents.errors import InputError
from spex_agents.logs.payloads.span_messages import Attributes, Event
from spex_agents.logs.payloads.values import object_in, objects_in, unwrap_json

OPERATION = "gen_ai.operation.name"

_OUTPUT = "gen_ai.output.messages"
_TOOLS = "gen_ai.tool.definitions"
_ALIASES = {
    "ai.prompt.messages": "gen_ai.input.messages",
    "ai.prompt.tools": _TOOLS,
    "gcp.vertex.agent.llm_request": "input.value",
    "gcp.vertex.agent.llm_response": "output.value",
    "langfuse.observation.input": "input.value",
    "langfuse.observation.output": "output.value",
    "langfuse.observation.type": OPERATION,
}


def in_common_terms(attributes: Attributes) -> Attributes:
    """An attribute that the span has itself is never replaced."""
    common = {name: attributes[alias] for alias, name in _ALIASES.items() if alias in attributes}
    for translate in (_ai_sdk, _google_adk, _openlit, _pydantic_ai):
        common |= translate(attributes)
    return common | attributes


def logfire_events(attributes: Attributes) -> list[Event]:
    """Logfire, and Pydantic AI with it, may keep a span's events in one attribute."""
    listed = attributes.get("events")
    if "gen_ai." not in str(listed):
        return []
    return [(str(e.get("event.name")), e) for e in objects_in(unwrap_json(listed), "events")]


def only_prepares_a_call(span_name: Any) -> bool:
    """LlamaIndex marks this helper as a model call, though its output is the request."""
    return str(span_name).endswith("._prepare_chat_with_tools")


def _ai_sdk(attributes: Attributes) -> Attributes:
    operation = str(attributes.get("ai.operationId"))
    if operation == "ai.toolCall":
        return {OPERATION: "execute_tool"}
    if not operation.endswith((".doGenerate", ".doStream")):
        return {}
    text, data, calls = (
        attributes.get(f"ai.response.{part}") or attributes.get(f"ai.result.{part}")
        for part in ("text", "object", "toolCalls")
    )
    answer = {"content": text or data, "tool_calls": unwrap_json(calls)}
    return {OPERATION: "chat", _OUTPUT: [answer] if any(answer.values()) else None}


def _google_adk(attributes: Attributes) -> Attributes:
    """Its tool spans have an empty request too, but name no model."""
    is_call = attributes.keys() >= {"gcp.vertex.agent.llm_request", "gen_ai.request.model"}
    return {OPERATION: "generate_content"} if is_call else {}


def _openlit(attributes: Attributes) -> Attributes:
    """It keeps a turn's calls beside the text: their names and arguments, each joined by commas."""
    if attributes.get(OPERATION) != "chat" or "gen_ai.tool.args" not in attributes:
        return {}
    if not attributes.get("gen_ai.tool.name") or _OUTPUT in attributes:
        return {}
    names = str(attributes["gen_ai.tool.name"]).split(", ")
    joined = attributes["gen_ai.tool.args"]
    arguments = unwrap_json(f"[{joined}]") if isinstance(joined, str) else [joined]
    if not isinstance(arguments, list) or len(arguments) != len(names):
        raise InputError("the span's tool names and arguments do not pair up")
    calls = [{"name": name, "args": args} for name, args in zip(names, arguments, strict=True)]
    return {_OUTPUT: [{"tool_calls": calls}]}


def _pydantic_ai(attributes: Attributes) -> Attributes:
    """It offers the agent's structured result to the model as one more tool."""
    parameters = object_in(attributes.get("model_request_parameters"))
    lists = (parameters.get(key) for key in ("function_tools", "output_tools"))
    tools = [tool for listed in lists if isinstance(listed, list) for tool in listed]
    return {_TOOLS: tools} if tools else {}
