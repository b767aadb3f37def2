"""One native tool call, in any provider's shape."""

from collections.abc import Sequence
from typing import Any

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_STEPS, TOO_MANY_STEPS, Allowance
from spex_agents.plans.model import Step
from spex_agents.plans.native.fields import Fields, fields_of, text_at, within
from spex_agents.plans.syntax.literals import decode_arguments, not_an_object

CUSTOM_INPUT = "input"

_NAME_KEYS = ("name", "tool", "tool_name", "toolName", "function")
# Anthropic streams into `partial_json` and leaves `input` empty.
_ARGUMENT_KEYS = ("partial_json", "arguments", "args", "input", "parameters", "params")
_BOOKKEEPING = frozenset(
    {"type", "id", "call_id", "status", "index", "caller", "created_by", "pending_safety_checks"}
)


def read_calls(calls: Sequence[Any], place: str, allowance: Allowance) -> list[Step]:
    if len(calls) > MAX_STEPS:
        raise PlanParseError(TOO_MANY_STEPS, place)
    steps: list[Step] = []
    try:
        for call in calls:
            steps.append(read_call(fields_of(call), allowance))
    except PlanParseError as error:
        raise within(f"{place}[{len(steps)}]", error) from None
    return steps


def read_call(call: Fields, allowance: Allowance) -> Step:
    call_id = call.get("call_id") or call.get("id", call.get("toolUseId"))
    if type(call_id) is not str:
        call_id = None
    if (function := call.get("function")) is not None and not isinstance(function, str):
        try:
            return _function(fields_of(function), call_id, allowance)
        except PlanParseError as error:
            raise within("function", error) from None
    if (custom := call.get("custom")) is not None:
        return _custom(fields_of(custom), call_id, allowance)
    if text_at(call, "status") == "incomplete":
        raise PlanParseError("the output is cut off: the call is incomplete", "status")
    if text_at(call, "type") == "custom_tool_call":
        return _custom(call, call_id, allowance)
    return _function(call, call_id, allowance)


def has_arguments(fields: Fields) -> bool:
    return any(fields.get(key) is not None for key in _ARGUMENT_KEYS)


def read_built_in_call(call: Fields, allowance: Allowance) -> Step:
    """A call such as `shell_call`: the provider defines the tool, and the agent runs it."""
    args = {k: v for k, v in call.items() if k not in _BOOKKEEPING and v is not None}
    tool = text_at(call, "type").removesuffix("_call")
    named = {"name": tool, "args": args, "status": call.get("status")}
    return read_call({**named, "id": call.get("call_id") or call.get("id")}, allowance)


def _function(function: Fields, call_id: str | None, allowance: Allowance) -> Step:
    name, key = _name(function), "arguments"
    arguments = function.get(key)
    if arguments is None or len(function) > 2:
        key = _argument_key(function)
        arguments = function.get(key)
    try:
        if type(arguments) is str:
            allowance.spend(len(arguments))
            return Step(name, decode_arguments(arguments), call_id)
        args = {} if arguments is None else allowance.plain(arguments)
        if type(args) is not dict:
            raise not_an_object(args)
    except PlanParseError as error:
        raise within(key, error) from None
    return Step(name, args, call_id)


def _argument_key(function: Fields) -> str:
    keys = [key for key in _ARGUMENT_KEYS if function.get(key) is not None]
    if len(keys) > 1 and keys != ["partial_json", "input"]:
        raise PlanParseError(f"the call has both {keys[0]!r} and {keys[1]!r}")
    if keys:
        return keys[0]
    for key, value in function.items():
        if key not in _BOOKKEEPING and key not in (*_NAME_KEYS, "toolUseId") and value:
            raise PlanParseError("the call has no arguments, yet holds other data", str(key))
    return "arguments"


def _custom(custom: Fields, call_id: str | None, allowance: Allowance) -> Step:
    text = custom.get("input")
    if not isinstance(text, str):
        raise PlanParseError("the input of a custom tool is not text", "input")
    allowance.spend(len(text))
    return Step(_name(custom), {CUSTOM_INPUT: text}, call_id)


def _name(function: Fields) -> str:
    name = next((function[key] for key in _NAME_KEYS if function.get(key) is not None), None)
    if not isinstance(name, str) or not name.strip():
        raise PlanParseError("the call names no tool", "name")
    namespace = function.get("namespace")
    return f"{namespace}.{name}" if type(namespace) is str and namespace else name
