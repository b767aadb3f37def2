"""What the model was asked, from whatever a log kept of it."""

import re
from collections.abc import Iterator
from typing import Any

from spex_agents.chat.conversation import Message, normalize_messages
from spex_agents.chat.request import Request
from spex_agents.chat.tools import SCHEMA_KEYS, normalize_tools
from spex_agents.errors import InputError
from spex_agents.logs.payloads.values import is_message, object_in, unwrap_json

_WRAPPERS = ("body", "params", "kwargs", "config")
_MESSAGE_KEYS = ("messages", "input", "contents", "prompt", "prompts")
_SYSTEM_KEYS = ("system", "instructions", "system_instruction", "systemInstruction")

_is_printed_object = re.compile(r"[A-Z]\w*Message\(").match


def request_of(*views: Any) -> Request:
    """Each view is a prompt, messages or a request body; the first to hold a setting decides.

    Messages that cannot be read, or whose beginning only the provider has, are left out as a
    whole: the plan can still be shown and compared, but no verifier is asked half a question.
    """
    bodies = [body for view in views for body in _bodies(view)]
    try:
        messages, inline_tools = _split_off_tools(_first(bodies, *_MESSAGE_KEYS) or [])
        chat = normalize_messages(messages)
        system = system_messages(*bodies)
    except InputError:
        chat, system, inline_tools = [], [], []
    if _first(bodies, "previous_response_id") and not opens_with_result(chat):
        chat = []
    if chat and chat[:1] != system:
        chat = system + chat
    tools = _tools(_first(bodies, "tools", "functions") or inline_tools)
    return Request(chat, tools, _options(bodies))


def system_messages(*bodies: dict[str, Any]) -> list[Message]:
    """Anthropic, Gemini and the Responses API keep the system prompt apart from the messages."""
    system = _first(list(bodies), *_SYSTEM_KEYS)
    if isinstance(system, dict):
        system = system.get("parts") or system.get("content")
    return normalize_messages([{"role": "system", "content": system}]) if system else []


def opens_with_result(messages: list[Message]) -> bool:
    roles = (m["role"] for m in messages if m["role"] not in ("system", "developer"))
    return next(roles, None) == "tool"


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
    options = {}
    choice = _first(bodies, "tool_choice")
    if isinstance(choice, str | dict):
        options["tool_choice"] = object_in(choice) or choice
    for body in bodies:
        if isinstance(parallel := body.get("parallel_tool_calls"), bool):
            return {**options, "parallel_tool_calls": parallel}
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
    return kept, tools


def _tools(listed: Any) -> list[dict[str, Any]]:
    try:
        tools = unwrap_json(listed)
        if isinstance(tools, list):
            tools = [_with_decoded_schema(unwrap_json(tool)) for tool in tools]
    except InputError as error:
        raise InputError(f"tools: {error}") from error
    return normalize_tools(tools)


def _with_decoded_schema(tool: Any) -> Any:
    match tool:
        case str():
            return {"name": tool}
        case {"function_declarations": list(declared)}:
            return {"function_declarations": [*map(_with_decoded_schema, declared)]}
        case dict():
            return {key: unwrap_json(v) if key in SCHEMA_KEYS else v for key, v in tool.items()}
    return tool
