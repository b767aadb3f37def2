"""Pydantic AI's model request and its response, in the gate's terms."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic_ai import ModelMessage, ModelRequest, ModelResponse, RunContext, ToolDefinition
from pydantic_ai.models import ModelRequestContext

from spex_agents.chat.answers import Answer
from spex_agents.chat.answers.endings import Ending, abnormal_ending
from spex_agents.pydantic_ai._compat import makes_up_its_ending
from spex_agents.pydantic_ai._messages import call_of, chat_messages
from spex_agents.pydantic_ai._prompts import UsersPrompts

_PREVIOUS_RESPONSE_SETTINGS = ("openai_previous_response_id", "xai_previous_response_id")


def request_body(ctx: RunContext[Any], request: ModelRequestContext) -> dict[str, Any]:
    parameters = request.model_request_parameters
    settings: dict[str, Any] = {}
    for model in _models_behind(request.model):
        settings |= model.settings or {}
    settings |= request.model_settings or {}
    tools = [*parameters.function_tools, *parameters.output_tools]
    body = _body(ctx, request.messages, tools)
    if parameters.instruction_parts is not None:
        body["instructions"] = "\n\n".join(part.content for part in parameters.instruction_parts)
    must_call = bool(tools) and not parameters.allow_text_output
    return body | {
        "model": request.model.model_name,
        "tool_choice": _tool_choice(settings.get("tool_choice"), must_call),
        "parallel_tool_calls": settings.get("parallel_tool_calls"),
        "store": settings.get("openai_store"),
        "extra_body": settings.get("extra_body"),
        **_provider_history(settings, request.messages),
    }


def body_before(ctx: RunContext[Any], response: ModelResponse) -> dict[str, Any]:
    """The request behind a response that no model call of this run gave, as the history has it."""
    history = ctx.messages
    ends = [index for index, message in enumerate(history) if isinstance(message, ModelResponse)]
    is_listed = ends and history[ends[-1]].parts == response.parts
    tools = ctx.tool_manager.tool_defs if ctx.tool_manager else []
    body = _body(ctx, history[: ends[-1]] if is_listed else history, tools)
    return body | {"model": response.model_name}


def answer_of(response: ModelResponse, request: ModelRequestContext | None) -> Answer:
    calls = tuple(map(call_of, response.tool_calls))
    return Answer(response.text or "", calls, _ending(response, request))


def _body(
    ctx: RunContext[Any], history: Sequence[ModelMessage], tools: Sequence[ToolDefinition]
) -> dict[str, Any]:
    requests = [message for message in history if isinstance(message, ModelRequest)]
    output_tools = {tool.name for tool in tools if tool.kind == "output"}
    return {
        "instructions": requests[-1].instructions if requests else None,
        "input": chat_messages(history, UsersPrompts(ctx, output_tools)),
        "tools": [
            {
                "name": tool.name,
                "description": tool.description,
                "parameters": tool.parameters_json_schema,
                "metadata": tool.metadata,
            }
            for tool in tools
        ],
    }


def _tool_choice(choice: Any, must_call: bool) -> str | None:
    if isinstance(choice, list):
        return str(choice[0]) if len(choice) == 1 else "required"
    return "required" if must_call or choice == "required" else None


def _provider_history(
    settings: Mapping[str, Any], history: Sequence[ModelMessage]
) -> dict[str, Any]:
    """With "auto", or an id that is in the history, the provider holds nothing that we lack."""
    responses = [message for message in history if isinstance(message, ModelResponse)]
    known = {None, "auto", *(response.provider_response_id for response in responses)}
    seeds = [settings.get(name) for name in _PREVIOUS_RESPONSE_SETTINGS]
    conversation = settings.get("openai_conversation_id")
    if conversation == "auto":
        conversation = any("conversation_id" in (r.provider_details or {}) for r in responses)
    return {
        "previous_response_id": next((seed for seed in seeds if seed not in known), None),
        "conversation": conversation or settings.get("google_cached_content"),
    }


def _ending(response: ModelResponse, request: ModelRequestContext | None) -> Ending | None:
    if response.state != "complete":
        return Ending("state", "incomplete")
    stated = (response.provider_details or {}).get("finish_reason")
    if request and request.streaming and not stated and _should_state_its_ending(response, request):
        return Ending("finish_reason", "incomplete")
    return abnormal_ending({"finish_reason": response.finish_reason or stated})


def _should_state_its_ending(response: ModelResponse, request: ModelRequestContext) -> bool:
    if response.finish_reason is None:
        return response.provider_url is not None
    return response.finish_reason == "stop" and any(
        model.system == response.provider_name and makes_up_its_ending(model)
        for model in _models_behind(request.model)
    )


def _models_behind(model: Any) -> Iterator[Any]:
    """The models inside wrappers and fallbacks, and then `model` itself."""
    inner = [model.wrapped] if hasattr(model, "wrapped") else getattr(model, "models", ())
    for each in inner:
        yield from _models_behind(each)
    yield model
