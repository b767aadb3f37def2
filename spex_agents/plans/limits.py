"""How much the parser reads, and the check that holds values to it."""

from collections.abc import Iterable, Mapping
from math import isfinite
from typing import Any

from spex_agents.errors import PlanParseError
from spex_agents.plans.model import Operation, StepResult, Variable

MAX_CHARACTERS = 16 * 2**20
MAX_STEPS = 1000
MAX_DEPTH = 64
MAX_DIGITS = 4300  # Python refuses to print a longer integer.
# The JSON or the call around an argument takes levels too.
MAX_SYNTAX_DEPTH = MAX_DEPTH + 16

TOO_LONG = f"the output is over the limit of {MAX_CHARACTERS:,} characters"
TOO_MANY_STEPS = f"the plan is over the limit of {MAX_STEPS:,} steps"
TOO_DEEP = f"a value is nested past the limit of {MAX_DEPTH} levels"
TOO_MANY_DIGITS = f"a number is over the limit of {MAX_DIGITS:,} digits"
NOT_FINITE = "a number is NaN, infinite or too large for a float"
TOO_PRECISE = "a number has more digits than a float holds"

INTEGER_BOUND = 10**MAX_DIGITS


def is_within(items: Iterable[Any], levels: int, float_bound: float) -> bool:
    """Checks what a JSON decoder does not: the depth, and the size of floats."""
    for item in items:
        kind = type(item)
        if kind is float:
            if not abs(item) < float_bound:
                return False
        elif kind is list or kind is dict:
            inner = item if kind is list else item.values()
            if levels <= 0 or not is_within(inner, levels - 1, float_bound):
                return False
    return True


class Allowance:
    """What is left of one output's size limit."""

    __slots__ = ("_left",)

    def __init__(self) -> None:
        self._left = MAX_CHARACTERS

    def spend(self, characters: int) -> None:
        self._left -= characters
        if self._left < 0:
            raise PlanParseError(TOO_LONG)

    def plain(self, value: Any, levels: int = MAX_DEPTH + 1) -> Any:
        """A copy in plain JSON types. The depth ends a cycle, and the size a value shared often."""
        kind = type(value)
        if kind is str:
            self.spend(len(value))
            return value
        if kind is not dict and kind is not list:
            return self._other(value, levels)
        if levels == 0:
            raise PlanParseError(TOO_DEEP)
        self.spend(2 * len(value))
        if kind is list:
            return [self.plain(item, levels - 1) for item in value]
        return {self._key(key): self.plain(item, levels - 1) for key, item in value.items()}

    def _key(self, key: object) -> str:
        if not isinstance(key, str):
            raise PlanParseError(f"a key is of type {type(key).__name__}, not a string")
        self.spend(len(key))
        return key

    def _other(self, value: Any, levels: int) -> Any:
        match value:
            case int():
                if abs(value) >= INTEGER_BOUND:
                    raise PlanParseError(TOO_MANY_DIGITS)
                self.spend(value.bit_length() // 4)
                return value if type(value) is bool else int(value)
            case float():
                if not isfinite(value):
                    raise PlanParseError(NOT_FINITE)
                return float(value)
            case None | Variable() | StepResult():
                return value
            case Operation(operator, operands):
                return Operation(operator, tuple(self.plain(list(operands), levels)))
        return self.plain(_as_builtin(value), levels)


def _as_builtin(value: Any) -> Any:
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(type(value), "model_dump") and isinstance(value, Iterable):
        return {name: item for name, item in value if item is not None}
    raise PlanParseError(f"a value of type {type(value).__name__} is not JSON")
