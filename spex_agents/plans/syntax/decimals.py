"""Decimals as floats, without losing a digit that could be part of an amount."""

import json
import re
import sys
from fractions import Fraction
from math import isfinite
from typing import Any, Self

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_DIGITS, NOT_FINITE, TOO_MANY_DIGITS, TOO_PRECISE

_TOLERANCE = Fraction(1, 10**9)
# Below this, neighbouring floats are closer than the tolerance.
ALWAYS_PRECISE = 2.0**23
# Any decimal of 16 digits or more. The search is quick because it starts with a literal.
_long_decimal = re.compile(rb"\.(?:(?<=[0-9]{7}\.)[0-9]|(?<=[0-9]\.)[0-9]{10})").search


class Rounded(float):
    """A float that remembers its exact value, so that arithmetic cannot magnify the rounding."""

    __slots__ = ("exact",)
    exact: Fraction

    @classmethod
    def of(cls, exact: Fraction) -> Self:
        number = cls(exact)
        number.exact = exact
        return number


def read_decimal(numeral: str) -> int | float:
    number = float(numeral)
    if not isfinite(number):
        raise PlanParseError(NOT_FINITE)
    if len(numeral) <= sys.float_info.dig or not number or repr(number) == numeral:
        return number
    if len(numeral) > MAX_DIGITS:
        raise PlanParseError(TOO_MANY_DIGITS)
    return nearest(Fraction(numeral))


def keep_digits(decoded: Any, data: bytes) -> Any:
    """What was `decoded` from valid JSON, with each decimal that no float holds as its text."""
    return json.loads(data, parse_float=_number_or_text) if _long_decimal(data) else decoded


def _number_or_text(numeral: str) -> int | float | str:
    try:
        number = read_decimal(numeral)
    except PlanParseError:
        return numeral
    return number if isinstance(number, int) else float(number)


def nearest(exact: Fraction) -> int | float:
    """The float that prints as this value, within the tolerance, or else the integer."""
    number = Rounded.of(exact)
    if abs(number) < ALWAYS_PRECISE or abs(Fraction(repr(number)) - exact) <= _TOLERANCE:
        return number
    if exact.denominator == 1:
        return exact.numerator
    raise PlanParseError(TOO_PRECISE)


def exact_value(number: float) -> Fraction:
    """What the writer meant: 0.1 is one tenth, and not the float nearest to it."""
    return number.exact if isinstance(number, Rounded) else Fraction(repr(number))
