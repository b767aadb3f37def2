"""Constant arithmetic, exact, and bounded in time and size."""

import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import TOO_PRECISE
from spex_agents.plans.model import Operation
from spex_agents.plans.syntax.decimals import ALWAYS_PRECISE, Rounded, exact_value, nearest
from spex_agents.plans.syntax.nodes import SyntaxFault

MAX_BITS = 1024
_BOUND = 2**MAX_BITS
_MAX_FRACTION_BITS = 8 * MAX_BITS  # Of a numerator or a denominator.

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
    if symbol not in _BINARY or not all(map(_is_number, operands)):
        return Operation(symbol, operands)
    try:
        if len(operands) == 1:
            return _negate(*operands) if symbol == "-" else operands[0]
        return _calculate(symbol, *operands)
    except PlanParseError as error:
        raise SyntaxFault(error.cause, offset) from None
    except ZeroDivisionError:
        raise SyntaxFault("the arithmetic divides by zero", offset) from None
    except OverflowError:
        raise SyntaxFault(_TOO_LARGE, offset) from None


def _is_number(value: Any) -> bool:
    return type(value) is int or isinstance(value, float)


def _negate(number: float) -> float:
    return Rounded.of(-number.exact) if isinstance(number, Rounded) else -number


def _calculate(symbol: str, left: float, right: float) -> float:
    if max(abs(left), abs(right)) >= _BOUND:
        raise OverflowError
    exact_left, exact_right = exact_value(left), exact_value(right)
    if symbol == "**":
        result = _power(exact_left, exact_right)
    else:
        result = Fraction(_BINARY[symbol](exact_left, exact_right))
    if abs(result) >= _BOUND or _bits(result) > _MAX_FRACTION_BITS:
        raise OverflowError
    stays_whole = type(left) is type(right) is int and symbol != "/" and result.denominator == 1
    return result.numerator if stays_whole else nearest(result)


def _power(base: Fraction, exponent: Fraction) -> Fraction:
    is_short = abs(base) == 1 or _bits(base) * abs(exponent) <= _MAX_FRACTION_BITS // 2
    if exponent.denominator == 1 and is_short:
        return base**exponent.numerator
    # A root or a long power has no short exact value.
    result = float(base) ** float(exponent)
    if isinstance(result, complex):
        raise PlanParseError("the arithmetic has no real result")
    if abs(result) >= ALWAYS_PRECISE:
        raise PlanParseError(TOO_PRECISE)
    return exact_value(result)


def _bits(number: Fraction) -> int:
    return max(number.numerator.bit_length(), number.denominator.bit_length())
