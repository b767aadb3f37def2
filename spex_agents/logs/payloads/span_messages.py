"""Chat messages out of the pieces that fit in a span: indexed attributes, and events."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from spex_agents.errors import InputError
from spex_agents.logs.payloads.values import object_in, unwrap_json

Attributes: TypeAlias = dict[str, Any]
Event: TypeAlias = tuple[str, dict[str, Any]]

CHOICE_EVENT = "gen_ai.choice"
MESSAGE_EVENT = re.compile(r"gen_ai\.(system|user|assistant|tool)\.message")
EVENT_BODY = "gen_ai.event.content"

_BLOCK_KEYS = {"type", "text", "toolUse", "toolResult"}
_MAX_KEY_PARTS = 16


def indexed(attributes: Attributes, prefix: str) -> list[dict[str, Any]]:
    """`prefix.0.a.b` and its like, as a list of nested objects."""
    tree: dict[str, Any] = {}
    for key, value in attributes.items():
        if key.startswith(f"{prefix}."):
            *path, leaf = key[len(prefix) + 1 :].split(".", _MAX_KEY_PARTS)
            node = tree
            for part in path:
                if not isinstance(node := node.setdefault(part, {}), dict):
                    raise InputError(f"the attribute {key!r:.80} lies inside another")
            node[leaf] = value
    return _members(tree)


def chat_message(node: dict[str, Any]) -> dict[str, Any]:
    message = dict(object_in(node.get("message")) or node)
    if contents := _members(message.pop("contents", None)):
        # OpenInference shows a call among the contents only for its position; tool_calls has it.
        parts = [part for part in contents if not ("tool_call" in part and "tool_calls" in message)]
        message["content"] = [part.get("message_content", part) for part in parts]
    elif "message" in node and (results := _members(node.get("function"))):  # From AutoGen.
        message["content"] = [{**result, "type": "tool_result"} for result in results]
    elif "content" in message and message.get("role") != "tool":
        message["content"] = blocks_or_text(message["content"])
    if name := message.pop("function_call_name", None):
        arguments = message.pop("function_call_arguments_json", None)
        message["function_call"] = {"name": name, "arguments": arguments}
    if listed := unwrap_json(message.pop("tool_calls", None)):
        calls = _members(listed)
        has_gap = isinstance(listed, dict) and not all(str(i) in listed for i in range(len(calls)))
        if has_gap or not isinstance(listed, list | dict) or len(calls) < len(listed):
            raise InputError("some tool calls are missing from the span's attributes")
        message["tool_calls"] = [call.get("tool_call", call) for call in calls]
    return message


def event_messages(events: Sequence[Event]) -> Iterator[dict[str, Any]]:
    for name, fields in events:
        if match := MESSAGE_EVENT.fullmatch(name):
            yield event_message({"role": match[1], **fields})


def event_message(fields: dict[str, Any]) -> dict[str, Any]:
    body = _event_body(fields)
    if body.get("role") == "tool":
        body = {"tool_call_id": body.get("id"), **body}
    return chat_message(body)


def choice_message(fields: dict[str, Any]) -> dict[str, Any]:
    body = _event_body(fields)
    message = object_in(body.get("message")) or {"content": body.get("message")}
    beside = {key: body[key] for key in ("tool_calls", "finish_reason") if body.get(key)}
    return {"role": "assistant", **chat_message(beside | message)}


def blocks_or_text(content: Any) -> Any:
    """An attribute cannot hold a list of content blocks, so instrumentations encode it."""
    try:
        blocks = unwrap_json(content)
    except InputError:
        return content
    if not isinstance(blocks, list):
        return content
    are_blocks = all(isinstance(block, dict) and block.keys() & _BLOCK_KEYS for block in blocks)
    return blocks if are_blocks else content


def _event_body(fields: dict[str, Any]) -> dict[str, Any]:
    return fields | object_in(fields.get(EVENT_BODY))


def _members(node: Any) -> list[dict[str, Any]]:
    node = unwrap_json(node)
    if isinstance(node, dict):
        node = [node[key] for key in sorted(filter(str.isdecimal, node), key=lambda k: (len(k), k))]
    return [*filter(None, map(object_in, node))] if isinstance(node, list) else []
