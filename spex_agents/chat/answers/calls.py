"""One native tool call, in any provider's shape."""

from spex_agents.chat.answers.fields import Fields, fields_of, inside, list_at, text_at
from spex_agents.chat.answers.model import Call
from spex_agents.chat.tools import qualified_name
from spex_agents.errors import PlanParseError

_NAME_KEYS = ("name", "tool", "tool_name", "toolName", "function")
_ID_KEYS = ("call_id", "id", "toolUseId", "toolCallId")
# Anthropic streams into `partial_json` and leaves `input` empty.
_ARGUMENT_KEYS = ("partial_json", "arguments", "args", "input", "parameters", "params")
_BOOKKEEPING = frozenset(
    {"type", "id", "call_id", "status", "index", "caller", "created_by", "pending_safety_checks"}
)
# What a call without arguments may hold besides.
_NO_DATA = _BOOKKEEPING | {*_NAME_KEYS, *_ID_KEYS, "state", "output", "result", "errorText", "step"}
_UNFINISHED = ("incomplete", "failed", "cancelled")
_STILL_STREAMING = ("input-streaming", "partial-call")  # The Vercel AI SDK's states.


def read_calls(message: Fields, key: str, place: str) -> list[Call]:
    """The calls in the list under `key`."""
    calls = []
    for index, call in enumerate(list_at(message, key, place)):
        own_place = inside(place, f"{key}[{index}]")
        calls.append(read_call(fields_of(call, own_place), own_place))
    return calls


def read_call(call: Fields, place: str) -> Call:
    call_id = next((value for key in _ID_KEYS if (value := text_at(call, key))), None)
    function, custom = call.get("function"), call.get("custom")
    is_nested = function is not None and not isinstance(function, str)
    if is_nested + (custom is not None) + (has_arguments(call) and "name" in call) > 1:
        raise PlanParseError("the call is given in two ways", place)
    if is_nested:
        place = inside(place, "function")
        return _function(fields_of(function, place), call_id, place)
    if custom is not None:
        place = inside(place, "custom")
        return _custom(fields_of(custom, place), call_id, place)
    _refuse_unfinished(call, place)
    if text_at(call, "type") == "custom_tool_call":
        return _custom(call, call_id, place)
    return _function(call, call_id, place)


def read_built_in_call(call: Fields, place: str) -> Call:
    """A call such as `shell_call`: the provider defines the tool, and the client runs it."""
    _refuse_unfinished(call, place)
    arguments = {k: v for k, v in call.items() if k not in _BOOKKEEPING and v is not None}
    call_id = text_at(call, "call_id") or text_at(call, "id") or None
    return Call(text_at(call, "type"), arguments, call_id, "built_in", place)


def has_arguments(fields: Fields) -> bool:
    return any(fields.get(key) is not None for key in _ARGUMENT_KEYS)


def _refuse_unfinished(call: Fields, place: str) -> None:
    status = text_at(call, "status")
    # Some servers leave "in_progress" on finished items, so it counts only before any argument.
    if status in _UNFINISHED or (status == "in_progress" and call.get("arguments") == ""):
        cause = f"the output is cut off: the call is {status}"
        raise PlanParseError(cause, inside(place, "status"))
    if text_at(call, "state") in _STILL_STREAMING:
        cause = "the output is cut off: the call is still streaming"
        raise PlanParseError(cause, inside(place, "state"))


def _function(function: Fields, call_id: str | None, place: str) -> Call:
    name, key = _name(function, place), "arguments"
    if function.get(key) is None or len(function) > 2:
        key = _argument_key(function, place)
    return Call(name, function.get(key), call_id, "function", inside(place, key))


def _argument_key(function: Fields, place: str) -> str:
    keys = [key for key in _ARGUMENT_KEYS if function.get(key) is not None]
    if len(keys) > 1 and keys != ["partial_json", "input"]:
        raise PlanParseError(f"the call has both {keys[0]!r} and {keys[1]!r}", place)
    if keys:
        return keys[0]
    for key, value in function.items():
        if key not in _NO_DATA and value:
            cause = "the call has no arguments, yet holds other data"
            raise PlanParseError(cause, inside(place, str(key)))
    return "arguments"


def _custom(custom: Fields, call_id: str | None, place: str) -> Call:
    text = custom.get("input")
    if not isinstance(text, str):
        raise PlanParseError("the input of a custom tool is not text", inside(place, "input"))
    return Call(_name(custom, place), text, call_id, "custom", inside(place, "input"))


def _name(function: Fields, place: str) -> str:
    name = next((function[key] for key in _NAME_KEYS if function.get(key) is not None), None)
    if not isinstance(name, str) or not name.strip():
        raise PlanParseError("the call names no tool", inside(place, "name"))
    return qualified_name(function.get("namespace"), name)
