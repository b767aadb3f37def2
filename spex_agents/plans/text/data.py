"""Plans written as data: `{"name": ..., "arguments": ...}`, and lists and objects of those."""

import re
from collections.abc import Callable
from typing import Any

from spex_agents.chat.answers.fields import text_at
from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import TOO_MANY_STEPS
from spex_agents.plans.model import Operation
from spex_agents.plans.syntax.literals import decode_arguments
from spex_agents.plans.syntax.nodes import TOOL_NAME, CallNode, OverLimit, SyntaxFault, quoted
from spex_agents.plans.text.catalog import Catalog
from spex_agents.plans.text.scan import CONTROL_FLOW, MAX_FOUND, Statement, statement_of

# "name" and "action" are common in other data, so alone they do not make a call.
TOOL_KEYS = (
    *("tool", "tool_name", "toolName", "function", "function_name", "functionName"),
    *("recipient_name", "api_name", "func", "func_name", "Tool", "Function"),
)
NAME_KEYS = (*TOOL_KEYS, "action", "name", "Action", "Name")
ARGUMENT_KEYS = (
    *("arguments", "args", "parameters", "params", "kwargs", "Arguments", "Args", "Parameters"),
    *("tool_args", "tool_arguments", "tool_parameters", "function_args", "function_arguments"),
    *("input", "inputs", "action_input", "tool_input", "Input", "Action Input"),
)
CALL_KEYS = ("tool_calls", "function_calls", "tool_uses", "calls", "tool_call", "function_call")
SEQUENCE_KEYS = ("steps", "plan", "actions")
FINAL_ANSWERS = frozenset({"final answer", "finish", "none", "n/a"})

_THOUGHTS = frozenset({"thought", "thoughts", "thinking", "reasoning", "analysis", "explanation"})
_REMARKS = _THOUGHTS | {"step", "call_id", "tool_call_id"}
_NOTES = _REMARKS | {"id", "type", "index", "reason", "description"}
_CALL_START = re.compile(rf"\s*+(?:\w++ = )?({TOOL_NAME})\((\w++=)?")
_WRAPPING = (("type", "function"), ("function", None))
_CONTROL_KEYS = frozenset(
    {"if", "else", "when", "unless", "condition", "for_each", "loop", "repeat"}
)


class DataReader:
    """Finds the calls in one value, which was read at `offset`."""

    def __init__(
        self, catalog: Catalog, read_string: Callable[[str], list[Statement]], offset: int
    ) -> None:
        self._catalog = catalog
        self._read_string = read_string
        self._offset = offset

    def read(self, value: Any, *, required: bool = False) -> list[Statement]:
        """`required` is for a place where only calls belong, such as a `<tool_call>` tag."""
        found = self._find(value, required)
        if required and not found and not is_empty_plan(value):
            raise self._fault("expected a call with the name of a tool and its arguments")
        return found

    def _find(self, value: Any, required: bool) -> list[Statement]:
        match value:
            case CallNode():
                return [statement_of(value)]
            case Operation() if calls := _calls_in(value):
                return [Statement(value, self._offset, calls)]
            case list():
                return self._list(value, required)
            case dict():
                return self._object(value, required)
            case str() if "(" in value:
                return self._string(value)
        return []

    def _string(self, text: str) -> list[Statement]:
        try:
            statements = self._read_string(text)
        except SyntaxFault as fault:
            raise self._fault(f"in a quoted call, {fault.cause}") from None
        for statement in statements:
            statement.offset = self._offset
        return statements

    def _list(self, items: list[Any], required: bool) -> list[Statement]:
        items = self._paired(items, required)
        found = []
        count = 0
        for item in items:
            found.append(self.read(item, required=required))
            count += len(found[-1])
            if count > MAX_FOUND:
                raise OverLimit(TOO_MANY_STEPS, self._offset)
        if not count:
            return []
        numbers = [
            n for item in items if isinstance(item, dict) and type(n := item.get("step")) is int
        ]
        if numbers != sorted(numbers):
            raise self._fault("the steps are not listed in the order of their numbers")
        # Beside a call, every item has to be one.
        pairs = zip(items, found, strict=True)
        return [each for item, calls in pairs for each in calls or self.read(item, required=True)]

    def _paired(self, items: list[Any], required: bool) -> list[Any]:
        """Joins each tool's name to the object after it, as in `["pay", {...}]`."""
        if len(items) < 2 or not isinstance(items[0], str) or not isinstance(items[1], dict):
            return items
        if not self._catalog.knows(items[0]) and (not required or "(" in items[0]):
            return items
        names, objects = items[::2], items[1::2]
        if len(names) != len(objects):
            raise self._fault("the names of tools and their arguments do not pair up")
        return [{"tool": n, "arguments": o} for n, o in zip(names, objects, strict=True)]

    def _object(self, fields: dict[str, Any], required: bool) -> list[Statement]:
        function = fields.get("function")
        if isinstance(function, dict) and "name" in function:
            if any(fields.get(key, value) != value for key, value in function.items()):
                raise self._fault("the call and its 'function' disagree")
            fields, required = {**fields, "function": None, **function}, True
        if call := self._call(fields, required):
            if not _CONTROL_KEYS.isdisjoint(fields.keys() - call.keywords.keys()):
                raise self._fault(CONTROL_FLOW)
            return [statement_of(call), *self._beside(call, fields)]
        # In `{"pay": {...}}` the key is the tool, and so is any key beside a known tool.
        are_tools = any(self._catalog.knows(key) for key in fields if isinstance(fields[key], dict))
        found = []
        for key, value in fields.items():
            if isinstance(value, dict) and self._is_tool(
                key, value, are_tools, required and len(fields) == 1
            ):
                found.append(statement_of(CallNode(key, self._offset, value)))
            elif value is not None:
                found += self._member(key, value)
        if not found:
            self._refuse_unknown_keys(fields)
        elif not _CONTROL_KEYS.isdisjoint(fields):
            raise self._fault(CONTROL_FLOW)
        return found

    def _refuse_unknown_keys(self, fields: dict[str, Any]) -> None:
        """As in `{"op": "pay", "with": {"to": "A"}}`: a tool and its arguments, under any keys."""
        tools = [v for v in fields.values() if isinstance(v, str) and self._catalog.knows(v)]
        objects = [fields, *(value for value in fields.values() if isinstance(value, dict))]
        for tool in tools:
            if any(key in each for key in self._catalog.parameters(tool) for each in objects):
                raise self._fault(f"the arguments of {quoted(tool)} are in no known form")

    def _beside(self, call: CallNode, fields: dict[str, Any]) -> list[Statement]:
        """Further calls in the same object, as under "then"."""
        others = [
            (key, value)
            for key, value in fields.items()
            if isinstance(value, dict | list)
            and key not in ARGUMENT_KEYS
            and call.keywords.get(key) is not value
        ]
        return [statement for key, value in others for statement in self._member(key, value)]

    def _is_tool(self, key: str, value: dict[str, Any], beside_tool: bool, alone: bool) -> bool:
        if key in CALL_KEYS or key in SEQUENCE_KEYS or key in ARGUMENT_KEYS:
            return self._catalog.knows(key)
        return beside_tool or (alone and value.keys().isdisjoint(ARGUMENT_KEYS))

    def _member(self, key: str, value: Any) -> list[Statement]:
        if key in CALL_KEYS:
            return self.read(value, required=True)
        if key in SEQUENCE_KEYS:
            statements = self.read(value)
            for statement in statements:
                statement.sequenced = True
            return statements
        if key in _THOUGHTS and not isinstance(value, dict) and not _holds_objects(value):
            return []
        if isinstance(value, str) and key not in (*TOOL_KEYS, "action", "call"):
            opening = None if key in _NOTES else _CALL_START.match(value)
            if not opening or not (opening[2] or self._catalog.knows(opening[1])):
                return []
        return self.read(value)

    def _call(self, fields: dict[str, Any], required: bool) -> CallNode | None:
        names = [
            key for key in NAME_KEYS if isinstance(fields.get(key), str) and fields[key].strip()
        ]
        holders = [key for key in ARGUMENT_KEYS if key in fields]
        if not holders:  # The arguments lie beside the name, and one may be called "function".
            names.sort(key=lambda key: not self._catalog.knows(fields[key]))
        elif not names:  # Under any other key, only a known tool's name counts.
            texts = (key for key in fields if isinstance(fields[key], str) and key not in holders)
            names = [key for key in texts if self._catalog.knows(fields[key])]
        if not names or "(" in fields[names[0]] or _is_final_answer(fields):
            return None
        name = fields[names[0]]
        known = self._catalog.knows(name)
        if not known and any(isinstance(fields.get(k), list) for k in CALL_KEYS + SEQUENCE_KEYS):
            return None  # The name is that of a plan.
        # Other data, too, has a "name" and an "input".
        has_arguments = any(isinstance(fields[k], dict) or k.lower() != "input" for k in holders)
        is_named_as_tool = names[0] in TOOL_KEYS and " " not in name
        has_action = bool(holders) and names[0].lower() != "name"
        if not (has_arguments or known or required or is_named_as_tool or has_action):
            return None
        call_id = fields.get("id")
        call = CallNode(name, self._offset, call_id=call_id if isinstance(call_id, str) else None)
        parameters = self._catalog.parameters(name)
        if not holders or (holders[0] in parameters and not isinstance(fields[holders[0]], dict)):
            notes = _NOTES - parameters.keys() if known else _REMARKS
            rest = {k: v for k, v in fields.items() if k != names[0] and k not in notes}
            call.keywords = {k: v for k, v in rest.items() if (k, v) not in _WRAPPING}
            return call
        self._refuse_doubles(fields, names, holders)
        for key in holders:
            self._take_arguments(call, key, fields[key])
        return call

    def _refuse_doubles(self, fields: dict[str, Any], names: list[str], holders: list[str]) -> None:
        name = fields[names[0]]
        for key in names[1:]:  # Beside "tool", "name" and "action" may be the step's title.
            if fields[key] != name and (key in TOOL_KEYS or self._catalog.knows(fields[key])):
                raise self._fault(f"the call has both {names[0]!r} and {key!r}")
        if len(holders) > 1 and (holders != ["args", "kwargs"] or type(fields["args"]) is not list):
            raise self._fault(f"the call has both {holders[0]!r} and {holders[1]!r}")
        for key in fields.keys() - {*names, *holders} - _NOTES:
            if key in self._catalog.parameters(name):
                raise self._fault(f"the argument {quoted(key)} is outside {holders[0]!r}")

    def _take_arguments(self, call: CallNode, key: str, arguments: Any) -> None:
        is_encoded = isinstance(arguments, str) and arguments.lstrip().startswith("{")
        is_free_text = key.lower().endswith("input") and not is_encoded
        if isinstance(arguments, str) and not is_free_text:
            try:
                arguments = decode_arguments(arguments)
            except PlanParseError as error:
                raise self._fault(f"in {key!r}, {error.cause}") from None
        if isinstance(arguments, dict):
            call.keywords = arguments
        elif isinstance(arguments, list):
            call.positional = arguments
        elif arguments is not None and is_free_text:
            call.positional = [arguments] if arguments != "" else []
        elif arguments is not None:
            raise self._fault(f"{key!r} is not an object")

    def _fault(self, cause: str) -> SyntaxFault:
        return SyntaxFault(cause, self._offset)


def is_empty_plan(value: Any) -> bool:
    """Whether a value says outright that there is nothing to call."""
    if isinstance(value, dict):
        keys = [key for key in CALL_KEYS + SEQUENCE_KEYS if key in value]
        return _is_final_answer(value) or (bool(keys) and all(value[key] == [] for key in keys))
    return isinstance(value, list) and all(map(_is_final_answer, value))


def _is_final_answer(value: Any) -> bool:
    if not isinstance(value, dict):
        return False
    if value.get("tool") in ("none", "None"):
        return not any(map(value.get, ARGUMENT_KEYS))
    return text_at(value, "action").lower() == "final answer"


def _holds_objects(value: Any) -> bool:
    return isinstance(value, list) and not all(isinstance(item, str) for item in value)


def _calls_in(value: Any) -> list[CallNode]:
    if isinstance(value, Operation):
        return [call for operand in value.operands for call in _calls_in(operand)]
    return [value] if isinstance(value, CallNode) else []
