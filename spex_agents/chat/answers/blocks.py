"""A message's content: Responses items, and the blocks and parts of the other providers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from spex_agents.chat.answers.calls import has_arguments, read_built_in_call, read_call
from spex_agents.chat.answers.fields import Fields, fields_of, inside, is_object, list_at, text_at
from spex_agents.chat.answers.model import Call
from spex_agents.errors import PlanParseError

_CALLS = frozenset(
    {"function", "function_call", "custom", "custom_tool_call", "tool_use", "tool_call"}
    | {"tool_call_chunk", "tool-call", "dynamic-tool"}
)
_CALL_KEYS = ("functionCall", "function_call", "toolUse", "toolInvocation")
# The client runs these, whatever else they say.
_BUILT_IN = frozenset(
    {"computer_call", "shell_call", "local_shell_call", "apply_patch_call", "mcp_approval_request"}
)
# The provider has run these already, so there is nothing left to allow or to block.
_HOSTED = frozenset(
    {"web_search_call", "file_search_call", "code_interpreter_call", "image_generation_call"}
    | {"mcp_call", "clock_call", "program", "server_tool_use", "mcp_tool_use", "server_tool_call"}
    | {"server_tool_call_chunk", "multi_agent_call"}
)
_TEXTS = frozenset({"text", "output_text"})
_THOUGHTS = frozenset({"reasoning", "reasoning_content", "thinking", "redacted_thinking"})
_NOTICES = frozenset(
    {"compaction", "reasoning_deadline", "current_time_reminder", "configuration_update"}
    | {"additional_tools", "mcp_list_tools", "mcp_tool_listing", "mcp_approval_response"}
    | {"tool-approval-request", "tool-error", "step-start", "fallback", "container_upload"}
    | {"agent_message", "compaction_summary"}
)
# These may mention a tool's name, but are only shown.
_SHOWN = frozenset(
    {"citation", "citations", "source", "source-url", "source-document", "document", "file"}
    | {"image", "image_url", "audio", "video", "text-plain", "executable_code"}
)
_RESULT_ENDINGS = ("_output", "_result", "-result", "_call_response")
_KNOWN = _CALLS | _TEXTS | _THOUGHTS | _NOTICES | {"message", "refusal", "program"}


@dataclass(slots=True)
class Blocks:
    """What a list of blocks holds, gathered as each is read."""

    calls: list[Call] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    refusal: str = ""
    unknown: list[tuple[str, Fields]] = field(default_factory=list)

    def add_all(self, items: Sequence[Any], place: str, *, nested: bool = False) -> None:
        for index, item in enumerate(items):
            own_place = f"{place}[{index}]"
            block = {"text": item} if isinstance(item, str) else fields_of(item, own_place)
            self.add(block, own_place, nested=nested)

    def add(self, item: Fields, place: str, *, nested: bool = False) -> None:
        if text_at(item, "type") == "non_standard":  # LangChain's wrapper for what it cannot name.
            item = fields_of(item.get("value"), place)
        if text_at(item, "type") != "message" or has_arguments(item):
            self._add_block(item, place)
            return
        if nested or item.get("tool_calls") or text_at(item, "role") not in ("", "assistant"):
            raise PlanParseError("this message does not belong in one reply of a model", place)
        inner = item.get("content")
        parts = [inner] if isinstance(inner, str) else list_at(item, "content", place)
        self.add_all(parts, inside(place, "content"), nested=True)

    def _add_block(self, block: Fields, place: str) -> None:
        kind = text_at(block, "type")
        if _runs_nothing(kind, block):
            return
        if call := _call_in(kind, block, place):
            self.calls.append(call)
        elif kind == "refusal":
            self.refusal = text_at(block, "refusal") or "refused"
        elif kind in _TEXTS or (not kind and (text_at(block, "text") or text_at(block, "content"))):
            self.texts.append(text_at(block, "text") or text_at(block, "content"))
        else:
            self.unknown.append((place, block))


def is_block(block: Fields) -> bool:
    kind = text_at(block, "type")
    if kind in _KNOWN or kind.endswith(("_call", "tool_use")) or _is_ai_sdk_call(kind, block):
        return True
    return not kind and any(block.get(key) is not None for key in _CALL_KEYS)


def _runs_nothing(kind: str, block: Fields) -> bool:
    if kind in _HOSTED:
        return True
    if kind == "shell_call" and is_object(environment := block.get("environment")):
        return text_at(fields_of(environment, ""), "type").startswith("container")
    if kind in ("tool-call", "dynamic-tool") or _is_ai_sdk_call(kind, block):
        return block.get("providerExecuted") is True
    if kind in _CALLS or kind in _BUILT_IN or any(map(block.get, _CALL_KEYS)):
        return False
    if text_at(block, "execution") == "server":
        return True
    is_thought = block.get("thought") or block.get("reasoningContent") or kind in _THOUGHTS
    if is_thought or block.get("part_kind") == "thinking":
        return True
    is_hosted_code = block.get("executableCode") or block.get("executable_code")
    is_shown = (kind in _SHOWN and not has_arguments(block)) or bool(is_hosted_code)
    return is_shown or kind in _NOTICES or kind.endswith(_RESULT_ENDINGS)


def _call_in(kind: str, block: Fields, place: str) -> Call | None:
    if kind == "invalid_tool_call":
        return read_call(block, place)._replace(flaw="LangChain could not read this call")
    if key := next((key for key in _CALL_KEYS if block.get(key) is not None), None):
        place = inside(place, key)
        if kind in _BUILT_IN or has_arguments(block):
            raise PlanParseError("the item holds two calls", place)
        return read_call(fields_of(block[key], place), place)
    if kind in _CALLS or (not kind and ("name" in block or "function" in block)):
        return read_call(block, place)
    if _is_ai_sdk_call(kind, block):
        return read_call({**block, "name": kind.removeprefix("tool-")}, place)
    if kind.endswith(("_call", "_use")) or kind in _BUILT_IN:
        return read_built_in_call(block, place)
    if has_arguments(block):
        return read_call(block, place)
    # An item of a type that we do not know, which waits for the client's result.
    return read_built_in_call(block, place) if kind and block.get("call_id") else None


def _is_ai_sdk_call(kind: str, block: Fields) -> bool:
    """A UI message of the Vercel AI SDK puts the tool's name in the type of its part."""
    return kind.startswith("tool-") and "state" in block
