"""Constant arithmetic, bounded in time and size."""

import operator
from collections.abc import Callable
from math import isfinite
from typing import Any

from spex_agents.plans.model import Operation
from spex_agents.plans.syntax.nodes import Fault

MAX_BITS = 1024

_TOO_LARGE = f"the arithmetic goes past the limit of {MAX_BITS:,} bits"
# `^` is a power to some writers and exclusive or to others, so it is kept as written.
_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": operator.floordiv,
    "%": operator.mod,
    "**": operator.pow,
}


def apply(symbol: str, operands: tuple[Any, ...], offset: int) -> Any:
    """The result where every operand is a number, and otherwise the `Operation` itself."""
    if symbol not in _BINARY or any(type(operand) not in (int, float) for operand in operands):
        return Operation(symbol, operands)
    if len(operands) == 1:
        return -operands[0] if symbol == "-" else operands[0]
    try:
        return _calculate(symbol, *operands)
    except ZeroDivisionError:
        raise Fault("the arithmetic divides by zero", offset) from None
    except OverflowError:
        raise Fault(_TOO_LARGE, offset) from None
    except ValueError:
        raise Fault("the arithmetic has no real result", offset) from None


def _calculate(symbol: str, left: float, right: float) -> Any:
    if _bits(left) > MAX_BITS or _bits(right) > MAX_BITS:
        raise OverflowError
    if symbol == "**" and right > 0 and (_bits(left) - 1) * right > MAX_BITS:
        raise OverflowError
    result = _BINARY[symbol](left, right)
    if isinstance(result, complex):
        raise ValueError
    if _bits(result) > MAX_BITS or not isfinite(result):
        raise OverflowError
    return result


def _bits(number: float) -> int:
    return number.bit_length() if isinstance(number, int) else 0
