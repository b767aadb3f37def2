"""Content: Anthropic and Bedrock blocks, Responses items, Gemini and OpenTelemetry parts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_STEPS, TOO_MANY_STEPS, Allowance
from spex_agents.plans.model import Step
from spex_agents.plans.native.calls import has_arguments, read_built_in_call, read_call
from spex_agents.plans.native.fields import Fields, fields_of, list_at, text_at, within

_CALLS = frozenset(
    {"function", "function_call", "custom", "custom_tool_call", "tool_use", "tool_call"}
    | {"tool_call_chunk"}
)
# The provider has run these already, so there is nothing left to allow or to block.
_HOSTED = frozenset(
    {"web_search_call", "file_search_call", "code_interpreter_call", "image_generation_call"}
    | {"mcp_call", "clock_call", "server_tool_use", "mcp_tool_use", "server_tool_call"}
    | {"server_tool_call_chunk"}
)
_TEXTS = frozenset({"text", "output_text"})
_OTHERS = frozenset({"message", "reasoning", "thinking", "redacted_thinking", "refusal"})
_CALL_KEYS = ("functionCall", "function_call", "toolUse")


@dataclass(slots=True)
class Content:
    """`built_in` is the part of `steps` that LangChain leaves out of its `tool_calls`."""

    steps: list[Step] = field(default_factory=list)
    built_in: list[Step] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)


def is_block(block: Fields) -> bool:
    kind = text_at(block, "type")
    if kind in _CALLS or kind in _TEXTS or kind in _OTHERS or kind.endswith(("_call", "tool_use")):
        return True
    return not kind and any(block.get(key) is not None for key in _CALL_KEYS)


def read_blocks(blocks: Sequence[Any], place: str, allowance: Allowance) -> Content:
    content = Content()
    _read_all(blocks, place, content, allowance, nested=False)
    return content


def read_lone_block(block: Fields, allowance: Allowance) -> Content:
    content = Content()
    _read_item(block, content, allowance, nested=False)
    return content


def _read_all(
    blocks: Sequence[Any], place: str, content: Content, allowance: Allowance, *, nested: bool
) -> None:
    allowance.spend(2 * len(blocks))
    for index, item in enumerate(blocks):
        try:
            block = {"text": item} if isinstance(item, str) else fields_of(item)
            _read_item(block, content, allowance, nested=nested)
            if len(content.steps) > MAX_STEPS:
                raise PlanParseError(TOO_MANY_STEPS)
        except PlanParseError as error:
            raise within(f"{place}[{index}]", error) from None


def _read_item(item: Fields, content: Content, allowance: Allowance, *, nested: bool) -> None:
    if text_at(item, "type") == "non_standard":
        item = fields_of(item.get("value"))
    if text_at(item, "type") != "message" or has_arguments(item):
        _read_block(item, content, allowance)
        return
    if nested or item.get("tool_calls") or text_at(item, "role") not in ("", "assistant"):
        raise PlanParseError("this message does not belong in one reply of a model")
    inner = item.get("content")
    blocks = [inner] if isinstance(inner, str) else list_at(item, "content")
    _read_all(blocks, "content", content, allowance, nested=True)


def _read_block(block: Fields, content: Content, allowance: Allowance) -> None:
    kind = text_at(block, "type")
    if kind in _HOSTED or text_at(block, "execution") == "server":
        return
    if kind == "invalid_tool_call":
        raise PlanParseError("LangChain could not read this call")
    if (key := next((k for k in _CALL_KEYS if block.get(k) is not None), None)) is not None:
        try:
            content.steps.append(read_call(fields_of(block[key]), allowance))
        except PlanParseError as error:
            raise within(key, error) from None
    elif kind in _CALLS or (not kind and ("name" in block or "function" in block)):
        content.steps.append(read_call(block, allowance))
    elif kind.endswith(("_call", "_use")) or kind == "mcp_approval_request":
        content.built_in.append(read_built_in_call(block, allowance))
        content.steps.append(content.built_in[-1])
    elif has_arguments(block) and "result" not in kind and "output" not in kind:
        content.steps.append(read_call(block, allowance))
    elif (kind in _TEXTS or not kind) and not _is_thought(block):
        text = text_at(block, "text") or text_at(block, "content")
        allowance.spend(len(text))
        content.texts.append(text)


def _is_thought(block: Fields) -> bool:
    return bool(block.get("thought")) or block.get("part_kind") == "thinking"
