"""The key of one value, a form that equal values share, and when two numbers are the same."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

from spex_agents.matching import dates, strings
from spex_agents.matching.kinds import Field, Kind, StepFields
from spex_agents.matching.meaning import Leeway
from spex_agents.matching.semantic import MAX_CHARACTERS
from spex_agents.plans.model import Operation, StepResult, Variable
from spex_agents.policy.rules import Path, Rule

# Float noise is a few units in the last place. The cap keeps a satoshi (1e-8) out of it.
_NOISE_RELATIVE = 1e-15
_NOISE_CAP = 1e-9
_SHORT = 200


def scalar_field(value: Any, place: Path, rule: Rule | None, steps: Sequence[StepFields]) -> Field:
    """For any leaf but a string. `steps` are the plan's earlier steps."""
    is_number = type(value) is int or (isinstance(value, float) and math.isfinite(value))
    if not is_number or (rule and rule.match == "exact"):
        return whole_field(Kind.EXACT, value, place, rule, steps)
    if rule and (rule.absolute or rule.relative):
        return whole_field(Kind.NUMBER, value, place, rule, steps)
    if (whole := as_integer(value)) is not None:
        return Field(Kind.EXACT, hex(whole), place, value)
    return Field(Kind.NUMBER, repr(value), place, value)


def whole_field(
    kind: Kind, value: Any, place: Path, rule: Rule | None, steps: Sequence[StepFields]
) -> Field:
    sources: list[int] = []
    return Field(kind, _typed_key(value, steps, sources), place, value, rule, tuple(sources))


def string_key(text: str, place: Path, leeway: Leeway, match: str | None) -> tuple[Kind, str]:
    if match == "exact" or (leeway is Leeway.NONE and match != "text"):
        return Kind.EXACT, f"string:{text}"
    if str(place[-1]).lower().endswith(("unit", "units")):
        text = strings.symbol_of(text)
    read = _read_short_text if len(text) <= _SHORT else _read_text
    return read(text, leeway, match == "text")


def _typed_key(value: Any, steps: Sequence[StepFields], sources: list[int]) -> str:
    """Adds the steps that the value draws on to `sources`."""
    match value:
        case bool() | None:
            return repr(value)
        case int():
            return hex(value)  # Unlike str, hex has no limit on digits.
        case float():
            return hex(int(value)) if value.is_integer() else repr(value)
        case StepResult(index, path):
            sources.append(index)
            return f"result({steps[index].identity}, {path!a})"
        case Variable(name):
            return f"variable({name!a})"
        case Operation(operator, operands):
            return f"operation({operator!a}, {_typed_key(operands, steps, sources)})"
        case dict():
            return f"object({_typed_key(sorted(value.items()), steps, sources)})"
        case list() | tuple():
            return f"[{', '.join(_typed_key(item, steps, sources) for item in value)}]"
    return ascii(value)


def _read_text(text: str, leeway: Leeway, is_declared_text: bool) -> tuple[Kind, str]:
    if not is_declared_text and strings.looks_like_code(text):
        return Kind.EXACT, f"string:{text}"
    if moment := dates.normal_form(text):
        return Kind.EXACT, f"date:{moment}"
    folded = strings.fold(text)
    is_phrase = leeway is Leeway.WORDING and folded.count(" ") + 1 >= strings.MIN_PROSE_WORDS
    is_prose = (is_declared_text or is_phrase) and 0 < len(folded) <= MAX_CHARACTERS
    return Kind.PROSE if is_prose else Kind.EXACT, f"words:{folded}"


_read_short_text = lru_cache(maxsize=1024)(_read_text)  # Most values recur.


def as_integer(number: int | float) -> int | None:
    """The integer that a number is, but for float noise."""
    if isinstance(number, int):
        return number
    return whole if _is_noise(number, whole := round(number)) else None


def within_tolerance(value: int | float, reference: int | float, rule: Rule | None) -> bool:
    if rule is None:
        return _is_noise(value, reference)
    # As decimals, the way they were written: 1.01 is within 0.01 of 1, and no integer is too big.
    ours, theirs, absolute, relative = (
        Fraction(repr(n) if isinstance(n, float) else n)
        for n in (value, reference, rule.absolute, rule.relative)
    )
    allowed = max(absolute, relative * abs(theirs))
    are_floats = isinstance(value, float) and isinstance(reference, float)
    return abs(ours - theirs) <= allowed or (are_floats and _is_noise(value, reference))


def _is_noise(value: float, reference: float) -> bool:
    return abs(value - reference) <= min(_NOISE_RELATIVE * abs(reference), _NOISE_CAP)
