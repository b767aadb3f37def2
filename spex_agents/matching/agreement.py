"""What calls plainly agree on, whatever their schemas mean. It needs no closer reading."""

from collections.abc import Iterable, Mapping
from typing import Any

from spex_agents.matching.meaning import is_nonce
from spex_agents.plans.model import Step

_SCALAR_TYPES = frozenset({str, int, float, bool, type(None)})
_LEFT_OUT = object()


def is_identical(ours: Step, theirs: Step) -> bool:
    """Never, for steps that use a result: that may be the result of another step."""
    is_equal = ours.args == theirs.args and ours.tool == theirs.tool
    return is_equal and _same_types(ours.args, theirs.args)


def _same_types(ours: Any, theirs: Any) -> bool:
    """For values that are equal in Python, where True == 1."""
    kind = type(ours)
    if kind is not type(theirs):
        return False
    if kind is dict:
        for name, value in ours.items():
            inner = type(value)
            is_plain = inner is str or (inner is int and type(theirs[name]) is int)
            if not (is_plain or _same_types(value, theirs[name])):
                return False
        return True
    if kind is list or kind is tuple:
        return all(map(_same_types, ours, theirs))
    return kind in _SCALAR_TYPES


def disputed_arguments(steps: Iterable[Step]) -> dict[str, set[str]]:
    """For each tool, the arguments that its calls do not all give alike."""
    firsts: dict[str, Mapping[str, Any]] = {}
    disputed: dict[str, set[str]] = {}
    for step in steps:
        args = step.args
        if "#1" in args:  # It stands for an argument of another name.
            return {}
        first = firsts.setdefault(step.tool, args)
        names = disputed.setdefault(step.tool, set())
        if args is not first:
            names.update(first.keys() - args.keys())
            for name, value in args.items():
                other = first.get(name, _LEFT_OUT)
                if type(value) is not type(other) or value != other:
                    names.add(name)
    return disputed


def is_one_field(name: str, value: Any, declared: Any) -> bool:
    """Whether equal values match as one field. A string may be JSON for a list, or a nonce."""
    if type(value) is not str:
        return type(value) in _SCALAR_TYPES
    is_string = type(declared) is dict and declared.get("type") == "string"
    return is_string and not is_nonce(name, value, declared)
