"""Finds the model's message in a provider's response, and reads it."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_STEPS, TOO_DEEP, TOO_MANY_STEPS, Allowance
from spex_agents.plans.model import Plan, Step
from spex_agents.plans.native.blocks import Content, is_block, read_blocks, read_lone_block
from spex_agents.plans.native.calls import read_call, read_calls
from spex_agents.plans.native.fields import Fields, fields_of, list_at, text_at, within
from spex_agents.plans.native.langchain import reconcile, refuse_invalid_calls
from spex_agents.plans.syntax.nodes import quoted

_MODEL_ROLES = frozenset({"assistant", "model", "ai", "chatbot", "aimessagechunk"})
_LANGCHAIN_TYPES = frozenset({"ai", "AIMessageChunk", "human", "system", "tool"})
_ALTERNATIVES = ("choices", "candidates", "generations")
_STOP_KEYS = ("finish_reason", "stop_reason", "finishReason", "stopReason", "done_reason", "status")
_CUT_OFF = frozenset(
    {"length", "max_tokens", "model_length", "model_context_window_exceeded", "incomplete"}
    | {"content_filter", "content_filtered", "safety", "recitation", "refusal"}
    | {"error", "failed", "cancelled", "queued"}
)
_MALFORMED = frozenset({"malformed_function_call", "unexpected_tool_call", "malformed_tool_use"})
_READ_KEYS = ("tool_calls", "toolCalls", "function_call")
_CALL_KEY = re.compile(
    r"(?:tool|function)_?(?:call|use|invocation)s?|calls|steps|plan|actions?|tool|arg(?:ument)?s",
    re.I,
)
_MAX_WRAPPERS = 12


class MessageReader:
    """Reads one output. `read_text` reads the text of a message that has no native calls."""

    def __init__(self, read_text: Callable[[str], Plan]) -> None:
        self._read_text = read_text
        self._allowance = Allowance()

    def read(self, output: Any, stop: str = "", depth: int = 0) -> Plan | None:
        """None where the output has no provider's shape. `stop` says why it was cut off."""
        if depth > _MAX_WRAPPERS:
            raise PlanParseError(TOO_DEEP)
        self._allowance.spend(32)  # Ends a structure that holds itself many times.
        if isinstance(output, list | tuple):
            return self._list(output, stop, depth)
        fields = fields_of(output)
        stop = _cut_off(fields) or stop
        if _is_message(fields):
            return self._message(fields, stop)
        for key in _ALTERNATIVES:
            if fields.get(key) is not None:
                return self._alternatives(list_at(fields, key), key, stop, depth)
        if wrapped := _wrapped_key(fields):
            return self._inner(_unwrap(fields, wrapped), wrapped, stop, depth)
        if is_block(fields):
            return self._plan(read_lone_block(fields, self._allowance), "", stop)
        if depth and isinstance(fields.get("text"), str):  # A choice of a text completion.
            return self._plan(Content(texts=[fields["text"]]), "text", stop)
        return self._plan(Content(), "", stop) if stop and depth else None

    def _inner(self, output: Any, place: str, stop: str, depth: int) -> Plan | None:
        try:
            return self.read(output, stop, depth + 1)
        except PlanParseError as error:
            raise within(place, error) from None

    def _list(self, items: Sequence[Any], stop: str, depth: int) -> Plan | None:
        self._allowance.spend(2 * len(items))
        objects = [fields_of(item) for item in items if _is_object(item)]
        if any(map(is_block, objects)) or not items:
            _refuse_stray_items(items)
            return self._plan(read_blocks(items, "", self._allowance), "", stop)
        if any(_is_message(item) or _wrapped_key(item) for item in objects):
            return self._alternatives(items, "", stop, depth)
        if depth and objects and all(text_at(item, "type") for item in objects):
            return self._plan(read_blocks(items, "", self._allowance), "", stop)
        return None

    def _alternatives(self, items: Sequence[Any], key: str, stop: str, depth: int) -> Plan:
        plans = []
        for index, item in enumerate(items):
            plan = self._inner(item, f"{key}[{index}]", stop, depth)
            if plan is None:
                raise PlanParseError("this holds no message of a model", f"{key}[{index}]")
            plans.append(plan)
        if not plans:
            raise PlanParseError("the response holds no message", key)
        if len(plans) > 1 and len({plan.sha256 for plan in plans}) > 1:
            raise PlanParseError(f"{len(plans)} messages give different plans: pass one", key)
        return plans[0]

    def _message(self, message: Fields, stop: str) -> Plan:
        role = text_at(message, "role") or text_at(message, "type")
        if role and role != "message" and role.lower() not in _MODEL_ROLES:
            raise PlanParseError(f"this is a {quoted(role)} message, not a model's output")
        if metadata := message.get("response_metadata"):
            stop = _cut_off(fields_of(metadata)) or stop
        refuse_invalid_calls(message)
        _refuse_unread_calls(message)
        key = "content" if message.get("parts") is None else "parts"
        content = self._content(message, key)
        calls_key = "toolCalls" if "toolCalls" in message else "tool_calls"
        parsed = read_calls(list_at(message, calls_key), calls_key, self._allowance)
        content.steps = self._with_legacy_call(message, reconcile(message, parsed, content))
        return self._plan(content, key, stop)

    def _content(self, message: Fields, key: str) -> Content:
        value = message.get(key)
        if value is None or isinstance(value, str):
            return Content(texts=[value or ""])
        return read_blocks(list_at(message, key), key, self._allowance)

    def _with_legacy_call(self, message: Fields, steps: list[Step]) -> list[Step]:
        extra = fields_of(message.get("additional_kwargs") or {})
        call = message.get("function_call") or extra.get("function_call")
        # Beside tool_calls, some LangChain models keep a garbled copy there, which nothing runs.
        if not call or (steps and not message.get("function_call")):
            return steps
        try:
            step = read_call(fields_of(call), self._allowance)
            if steps and step not in steps:
                raise PlanParseError("this call differs from the message's tool_calls")
        except PlanParseError as error:
            raise within("function_call", error) from None
        return steps or [step]

    def _plan(self, content: Content, place: str, stop: str) -> Plan:
        if len(content.steps) > MAX_STEPS:
            raise PlanParseError(TOO_MANY_STEPS, place)
        text = "" if content.steps else "\n".join(content.texts)
        try:
            plan = self._read_text(text) if text else Plan(tuple(content.steps))
        except PlanParseError as error:
            raise within(place, error) from None
        if stop and (plan.steps or not text.strip()):
            raise PlanParseError(f"the output is cut off: {stop}")
        return plan


def _is_message(fields: Fields) -> bool:
    has_calls = any(key in fields for key in _READ_KEYS)
    if text_at(fields, "role"):
        return has_calls or "content" in fields or "parts" in fields
    if "content" in fields:
        is_langchain = text_at(fields, "type") in _LANGCHAIN_TYPES or "additional_kwargs" in fields
        if has_calls or is_langchain:
            return True
    if "tool_calls" in fields and "function_call" in fields:
        return True
    return fields.keys() == {"parts"}


def _wrapped_key(fields: Fields) -> str:
    """The key under which a response, a choice or a serialised object keeps its message."""
    kind = text_at(fields, "type")
    if kind == "constructor" and "kwargs" in fields:
        return "kwargs"
    if kind in _LANGCHAIN_TYPES and "data" in fields:
        return "data"
    if kind and not kind.startswith("ChatGeneration"):
        return ""
    for key in ("message", "output", "content"):
        if fields.get(key) is not None and not isinstance(fields[key], str | int | float):
            is_plan_itself = "name" in fields or any(map(_names_calls, fields))
            return "" if is_plan_itself else key
    return ""


def _unwrap(fields: Fields, key: str) -> Any:
    """LangChain's serialised forms may give a message's type only on the wrapper."""
    if key not in ("data", "kwargs"):
        return fields[key]
    kind = fields["type"] if key == "data" else _class_name(fields)
    return {"type": "ai" if kind == "AIMessage" else kind, "content": "", **fields_of(fields[key])}


def _class_name(constructor: Fields) -> Any:
    path = list_at(constructor, "id")
    return path[-1] if path else ""


def _refuse_stray_items(items: Sequence[Any]) -> None:
    for index, value in enumerate(items):
        item = fields_of(value) if _is_object(value) else {}
        known = text_at(item, "type") or is_block(item) or "name" in item or "text" in item
        if not known or (_is_message(item) and text_at(item, "type") != "message"):
            raise PlanParseError("this is not a call or an item of one reply", f"[{index}]")


def _refuse_unread_calls(message: Fields) -> None:
    """A message of an unknown dialect must not pass for one without calls."""
    for key, value in message.items():
        if key not in _READ_KEYS and _names_calls(key) and value:
            raise PlanParseError("this looks like calls, in a shape that is not known", key)


def _names_calls(key: object) -> bool:
    return isinstance(key, str) and _CALL_KEY.fullmatch(key) is not None


def _is_object(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "__dict__")


def _cut_off(fields: Fields) -> str:
    for key in _STOP_KEYS:
        if isinstance(reason := fields.get(key), str):
            if reason.lower() in _MALFORMED:
                raise PlanParseError("the provider could not read the model's call", key)
            if reason.lower() in _CUT_OFF:
                return f"{key} is {reason.lower()!r}"
    return ""
