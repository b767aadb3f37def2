"""A Chat-shaped request as a call to OpenAI's Responses API."""

from collections.abc import Iterator
from typing import Any

from spex_agents.chat.conversation import as_chat
from spex_agents.chat.request import Request
from spex_agents.chat.tool_choice import chat_tool_choice, chosen_function


def responses_body(request: Request) -> dict[str, Any]:
    body: dict[str, Any] = {"input": list(_items(as_chat(request.messages)))}
    if request.tools:
        body |= {"tools": list(map(_tool, request.tools)), **request.options}
        if name := chosen_function(body.get("tool_choice")):
            body["tool_choice"] = {"type": "function", "name": name}
        elif "tool_choice" in body:
            body["tool_choice"] = chat_tool_choice(body["tool_choice"])
    return body


def _tool(tool: dict[str, Any]) -> dict[str, Any]:
    if tool["type"] == "custom":
        return {"type": "custom", **tool["custom"]}
    # Unlike Chat, Responses is strict by default, and a strict model invents optional arguments.
    return {"type": "function", "strict": False, **tool["function"]}


def _items(messages: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    custom_ids = set()
    for message in messages:
        role, content = message["role"], _content(message)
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
