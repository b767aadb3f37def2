"""A Chat-shaped request as a call to OpenAI's Responses API."""

from collections.abc import Iterator
from typing import Any

from spex_agents.models.thoughts import REASONING_BLOCKS

# Settings of Chat Completions: where Responses has each, and those that it does not have.
_MOVED = {
    "max_tokens": ("max_output_tokens", None),
    "max_completion_tokens": ("max_output_tokens", None),
    "reasoning_effort": ("reasoning", "effort"),
    "verbosity": ("text", "verbosity"),
}
_CHAT_ONLY = ("seed", "stop", "frequency_penalty", "presence_penalty", "logit_bias", "logprobs")


def responses_body(messages: list[dict[str, Any]], offered: dict[str, Any]) -> dict[str, Any]:
    """`offered` holds the tools and their settings, which Chat nests and Responses keeps flat."""
    body = {"input": list(_items(messages)), **offered}
    if "tools" in body:
        body["tools"] = list(map(_tool, offered["tools"]))
    if isinstance(choice := body.get("tool_choice"), dict):
        body["tool_choice"] = choice = _flat(choice)
        if "tools" in choice:
            choice["tools"] = list(map(_flat, choice["tools"]))
    return body


def responses_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Settings that may be spelled for Chat Completions, also in `extra_body`."""
    moved = {key: value for key, value in settings.items() if key not in (*_MOVED, *_CHAT_ONLY)}
    for key in filter(settings.__contains__, _MOVED):
        field, part = _MOVED[key]
        moved[field] = {**moved.get(field, {}), part: settings[key]} if part else settings[key]
    if extra := settings.get("extra_body"):
        moved["extra_body"] = responses_settings(extra)
    return moved


def _flat(nested: dict[str, Any]) -> dict[str, Any]:
    return {"type": nested["type"], **nested.get(nested["type"], {})}


def _tool(nested: dict[str, Any]) -> dict[str, Any]:
    tool = _flat(nested)
    if tool["type"] == "function":
        # Only Responses is strict by default, and a strict model invents optional arguments.
        tool.setdefault("strict", False)
    elif "format" in tool:
        tool["format"] = _flat(tool["format"])
    return tool


def _items(messages: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    custom_ids = set()
    for message in messages:
        role, content = message["role"], _content(message)
        yield from message.get(REASONING_BLOCKS, ())
        if role == "tool":
            call_id = message.get("tool_call_id")
            kind = "custom_tool_call_output" if call_id in custom_ids else "function_call_output"
            yield {"type": kind, "call_id": call_id, "output": content}
        elif content or role != "assistant":
            yield {"role": role, "content": content}
        for call in message.get("tool_calls") or ():
            if "custom" in call:
                custom_ids.add(call["id"])
                yield {"type": "custom_tool_call", "call_id": call["id"], **call["custom"]}
            else:
                yield {"type": "function_call", "call_id": call["id"], **call["function"]}


def _content(message: dict[str, Any]) -> Any:
    content = message.get("content") or ""
    if isinstance(content, str):
        return content
    if message["role"] == "assistant":
        return "".join(part.get("text", "") for part in content)
    return list(map(_part, content))


def _part(part: dict[str, Any]) -> dict[str, Any]:
    match part.get("type"):
        case "text":
            return {"type": "input_text", "text": part["text"]}
        case "image_url":
            image = part["image_url"]
            detail = image.get("detail", "auto")
            return {"type": "input_image", "image_url": image["url"], "detail": detail}
        case "file":
            return {"type": "input_file", **part["file"]}
    return part
