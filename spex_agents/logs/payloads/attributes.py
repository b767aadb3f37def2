"""A model call in span attributes and events: OpenTelemetry GenAI and OpenInference."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from spex_agents.errors import InputError
from spex_agents.logs.payloads.values import is_response, object_in, unwrap_json

Attributes: TypeAlias = dict[str, Any]
Event: TypeAlias = tuple[str, dict[str, Any]]

CHOICE_EVENT = "gen_ai.choice"
MESSAGE_EVENT = re.compile(r"gen_ai\.(system|user|assistant|tool)\.message")

_MODEL_OPERATIONS = ("chat", "text_completion", "completion", "generate_content", "responses")
_MODEL_CALL_PREFIXES = (
    *("gen_ai.input.messages", "gen_ai.output.messages", "gen_ai.response.finish_reasons"),
    *("gen_ai.prompt.0", "gen_ai.completion", "llm.input_messages", "llm.output_messages"),
)
# Below these keys lies the user's own data, whose keys may hold dots.
_PAYLOAD_KEYS = {"arguments", "content", "json_schema", "parameters", "parts", "value"}
_BLOCK_KEYS = {"type", "text", "toolUse", "toolResult"}
_MAX_KEY_PARTS = 16


def flatten(attributes: Attributes, prefix: str = "") -> Attributes:
    """Phoenix exports attributes as nested objects, or half flattened."""
    flat: Attributes = {}
    for key, value in attributes.items():
        last = key.rpartition(".")[2]
        if isinstance(value, list) and value and all(isinstance(v, dict) for v in value):
            if not (prefix + key).startswith("llm."):
                last = "value"
            elif last not in _PAYLOAD_KEYS:
                value = {str(index): member for index, member in enumerate(value)}
        if isinstance(value, dict) and last not in _PAYLOAD_KEYS and "parameters" not in last:
            flat |= flatten(value, f"{prefix}{key}.")
        elif value is not None:
            flat[prefix + key] = value
    return flat


def is_model_call(attributes: Attributes, events: Sequence[Event]) -> bool:
    """Agent spans repeat their model's messages, so a span's stated kind decides first."""
    if kind := attributes.get("openinference.span.kind"):
        return str(kind).upper() == "LLM"
    if operation := attributes.get("gen_ai.operation.name") or attributes.get("llm.request.type"):
        return operation in _MODEL_OPERATIONS
    return any(key.startswith(_MODEL_CALL_PREFIXES) for key in attributes) or any(
        name in (CHOICE_EVENT, "gen_ai.content.completion") for name, _ in events
    )


def with_event_attributes(attributes: Attributes, events: Sequence[Event]) -> Attributes:
    """Some versions of the conventions put a span's content on one event instead."""
    for name, fields in events:
        if name.startswith(("gen_ai.content.", "gen_ai.client.inference.")):
            attributes = fields | attributes
    return attributes


def inputs_in(attributes: Attributes, events: Sequence[Event] = ()) -> list[Any]:
    """Views of the request. A raw body comes first: SDKs drop indexed attributes past 128."""
    indexed = _indexed(attributes, "llm.input_messages") or _indexed(attributes, "gen_ai.prompt")
    functions = _indexed(attributes, "llm.request.functions")
    schemas = [
        object_in(t.get("tool")).get("json_schema") for t in _indexed(attributes, "llm.tools")
    ]
    raw = attributes.get("input.value")
    return [
        object_in(raw),
        attributes.get("gen_ai.input.messages"),
        [*map(_chat_message, indexed)] or [*_event_messages(events)],
        attributes.get("gen_ai.prompt") or raw,
        {
            "system": _blocks_or_text(attributes.get("gen_ai.system_instructions")),
            "tools": attributes.get("gen_ai.tool.definitions") or schemas or functions,
        },
        object_in(attributes.get("llm.invocation_parameters")),
    ]


def output_in(attributes: Attributes, events: Sequence[Event] = ()) -> Any:
    """Raises InputError if a call was recorded only in part."""
    raw = attributes.get("output.value")
    if is_response(response := object_in(raw)):
        return response
    answers = (
        unwrap_json(attributes.get("gen_ai.output.messages"))
        or [*map(_chat_message, _indexed(attributes, "llm.output_messages"))]
        or [*map(_chat_message, _indexed(attributes, "gen_ai.completion"))]
        or [_choice_message(fields) for name, fields in events if name == CHOICE_EVENT]
    )
    if not answers or not isinstance(answers, list):
        return answers or attributes.get("gen_ai.completion") or raw
    reason = attributes.get("llm.finish_reason") or attributes.get("gen_ai.response.finish_reasons")
    if isinstance(reason, list):
        reason = reason[0] if len(reason) == 1 else None
    for answer in answers:
        _check_arguments_recorded(answer)
    return [
        {"role": "assistant", "finish_reason": reason, **answer}
        if isinstance(answer, dict)
        else answer
        for answer in answers
    ]


def _check_arguments_recorded(answer: Any) -> None:
    """With content capture off, a call keeps its name and would pass for one without arguments."""
    match answer:
        case {"tool_calls": list(calls)}:
            functions = [object_in(object_in(call).get("function") or call) for call in calls]
        case {"parts": list(parts)}:
            functions = [part for part in map(object_in, parts) if part.get("type") == "tool_call"]
        case _:
            return
    if not all(function.keys() & {"arguments", "args", "custom"} for function in functions):
        raise InputError("a tool call's arguments were not recorded; turn content capture on")


def _indexed(attributes: Attributes, prefix: str) -> list[dict[str, Any]]:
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


def _members(node: Any) -> list[dict[str, Any]]:
    node = unwrap_json(node)
    if isinstance(node, dict):
        node = [node[key] for key in sorted(filter(str.isdecimal, node), key=lambda k: (len(k), k))]
    return [member for member in node if isinstance(member, dict)] if isinstance(node, list) else []


def _chat_message(node: dict[str, Any]) -> dict[str, Any]:
    message = dict(object_in(node.get("message")) or node)
    if contents := _members(message.pop("contents", None)):
        # OpenInference shows a call among the contents only for its position; tool_calls has it.
        parts = [part for part in contents if not ("tool_call" in part and "tool_calls" in message)]
        message["content"] = [part.get("message_content", part) for part in parts]
    elif "content" in message and message.get("role") != "tool":
        message["content"] = _blocks_or_text(message["content"])
    if name := message.pop("function_call_name", None):
        arguments = message.pop("function_call_arguments_json", None)
        message["function_call"] = {"name": name, "arguments": arguments}
    if (listed := message.pop("tool_calls", None)) is not None:
        calls = _members(listed)
        if isinstance(listed, dict) and not all(str(i) in listed for i in range(len(calls))):
            raise InputError("some tool calls are missing from the span's attributes")
        message["tool_calls"] = [call.get("tool_call", call) for call in calls]
    return message


def _blocks_or_text(content: Any) -> Any:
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
    return object_in(fields.get("gen_ai.event.content")) or fields


def _event_messages(events: Sequence[Event]) -> Iterator[dict[str, Any]]:
    for name, fields in events:
        if match := MESSAGE_EVENT.fullmatch(name):
            body = _event_body(fields)
            yield _chat_message({"role": match[1], "tool_call_id": body.get("id"), **body})


def _choice_message(fields: dict[str, Any]) -> dict[str, Any]:
    body = _event_body(fields)
    message = object_in(body.get("message")) or {"content": body.get("message")}
    beside = {key: body[key] for key in ("tool_calls", "finish_reason") if body.get(key)}
    return _chat_message(beside | message)
