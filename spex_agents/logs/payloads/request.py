"""Finds a request's messages, tools and settings in the envelopes that tracers write."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from spex_agents.chat.conversation import Message
from spex_agents.chat.request import MESSAGE_KEYS, SYSTEM_KEYS, TOOL_KEYS, Request, read_request
from spex_agents.chat.tools import SCHEMA_KEYS
from spex_agents.errors import InputError
from spex_agents.logs.payloads.koog import with_native_calls
from spex_agents.logs.payloads.values import is_message, object_in, unwrap_json

_WRAPPERS = ("body", "params", "kwargs", "config")
_MESSAGE_KEYS = (*MESSAGE_KEYS, "prompt", "prompts")

_is_printed_object = re.compile(r"[A-Z]\w*Message\(").match


class LoggedRequest(NamedTuple):
    request: Request
    annotations: dict[str, Any] | None = None


def asked_in(*views: Any) -> LoggedRequest:
    """Each view is a prompt, messages or a request body; the first to hold a setting decides.

    Messages that cannot be read, or whose beginning only the provider has, are left out as a
    whole: the plan can still be shown and compared, but a verifier never gets part of a history.
    """
    bodies = [body for view in views for body in _bodies(view)]
    messages, inline_tools = _split_off_tools(_first(bodies, *_MESSAGE_KEYS) or [])
    tools = tools_in(_first(bodies, *TOOL_KEYS) or inline_tools)
    settings = {"tools": tools, **_options(bodies)}
    system = _first(bodies, *SYSTEM_KEYS)
    try:
        request = read_request({**settings, "messages": messages, "system": system})
    except InputError:
        request = read_request(settings)
    if _first(bodies, "previous_response_id") and not opens_with_result(request.messages):
        request = replace(request, messages=[])
    return LoggedRequest(request, annotations_of(tools))


def annotations_of(tools: Any) -> dict[str, Any] | None:
    """MCP's hints, such as `readOnlyHint`, by tool name. Some frameworks keep them as metadata."""
    found = {}
    for tool in tools if isinstance(tools, list) else ():
        if isinstance(tool, dict):
            fields = tool | object_in(tool["function"]) if "function" in tool else tool
            hints = fields.get("annotations")
            if hints is None and "metadata" in fields:
                hints = object_in(fields["metadata"]).get("annotations")
            if hints and isinstance(hints, dict) and isinstance(fields.get("name"), str):
                found[fields["name"]] = hints
    return found or None


def opens_with_result(messages: list[Message]) -> bool:
    dialogue = (m for m in messages if m["role"] not in ("system", "developer"))
    return "tool_call_id" in next(dialogue, {})


def _bodies(view: Any) -> Iterator[dict[str, Any]]:
    try:
        view = unwrap_json(view)
    except InputError:
        return
    if not isinstance(view, dict) or is_message(view):
        view = {"messages": view}
    match view:
        case {"messages": [str(first), *_]} if _is_printed_object(first):
            view = {**view, "messages": None}  # They would pass for a user's words.
    yield view
    for key in _WRAPPERS:
        yield object_in(view.get(key))


def _first(bodies: list[dict[str, Any]], *keys: str) -> Any:
    return next((body[key] for body in bodies for key in keys if body.get(key)), None)


def _options(bodies: list[dict[str, Any]]) -> dict[str, Any]:
    choice = _first(bodies, "tool_choice")
    options: dict[str, Any] = {}
    if isinstance(choice, str | dict):
        options["tool_choice"] = object_in(choice) or choice
    for key in ("parallel_tool_calls", "store"):
        options[key] = next((b[key] for b in bodies if isinstance(b.get(key), bool)), None)
    return options


def _split_off_tools(messages: Any) -> tuple[Any, list[Any]]:
    """Langfuse's LangChain handler appends each tool's definition as if it were a message."""
    match messages:
        case [[dict(), *_] as conversation]:  # LangChain traces a batch of one.
            messages = conversation
    if not isinstance(messages, list):
        return messages, []
    kept, tools = [], []
    for message in messages:
        match message:
            case {"role": "tool", "content": dict(tool), **rest} if not rest and (
                tool.keys() & {"function", *SCHEMA_KEYS}
            ):
                tools.append(tool)
            case _:
                kept.append(message)
    return with_native_calls(kept), tools


def tools_in(listed: Any) -> Any:
    """Definitions as a log lists them, with any JSON text decoded."""
    try:
        tools = unwrap_json(listed)
        if isinstance(tools, list):
            tools = [_with_decoded_schema(unwrap_json(tool)) for tool in tools]
    except InputError as error:
        raise InputError(f"tools: {error}") from error
    return tools


def _with_decoded_schema(tool: Any) -> Any:
    match tool:
        case str():
            return {"name": tool}
        case {"function_declarations": list(declared)}:
            return {"function_declarations": [*map(_with_decoded_schema, declared)]}
        case dict():
            return {key: unwrap_json(v) if key in SCHEMA_KEYS else v for key, v in tool.items()}
    return tool
