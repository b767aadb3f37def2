"""Puts the calls that a person has edited into a provider's response, in place of the model's."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from spex_agents.errors import InputError
from spex_agents.plans.answer import CUSTOM_INPUT
from spex_agents.plans.model import Step

_PARTS = ("message", "tool_calls", "output", "content")
_CALL_TYPES = ("function", "custom", "function_call", "custom_tool_call", "tool_use")


def rewrite_calls(output: Any, calls: Sequence[Step]) -> None:
    """Changes `output`: a choice, a message, a response or its items, as JSON or as SDK objects.

    Raises `InputError` if it does not hold exactly these calls, as for a plan written as text.
    """
    found = list(_calls_in(output))
    if len(found) != len(calls):
        raise InputError("a person edited the calls, but this kind of call cannot be rewritten")
    for item, call in zip(found, calls, strict=True):
        kind, args = _get(item, "type"), dict(call.args)
        holder = _get(item, "function") or _get(item, "custom") or item
        if kind == "tool_use":
            _set(holder, "input", args)
        elif kind in ("custom", "custom_tool_call"):
            _set(holder, "input", args[CUSTOM_INPUT])
        else:
            _set(holder, "arguments", json.dumps(args, ensure_ascii=False))
        if (parsed := _get(holder, "parsed_arguments")) is not None:
            _set(holder, "parsed_arguments", getattr(parsed, "model_validate", dict)(args))


def _calls_in(part: Any) -> Iterator[Any]:
    if isinstance(part, list | tuple):
        for each in part:
            yield from _calls_in(each)
    elif _get(part, "type") in _CALL_TYPES or _get(part, "function"):
        yield part
    else:
        yield from _calls_in([inner for name in _PARTS if (inner := _get(part, name))])


def _get(part: Any, name: str) -> Any:
    return part.get(name) if isinstance(part, dict) else getattr(part, name, None)


def _set(part: Any, name: str, value: Any) -> None:
    if isinstance(part, dict):
        part[name] = value
    else:
        setattr(part, name, value)
