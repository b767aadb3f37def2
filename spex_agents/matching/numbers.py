"""When two numbers are the same, and the quantized hashes that say so inside a proof."""

import math
from fractions import Fraction

from spex_agents.hashing import hash_array
from spex_agents.policy.rules import Rule

# Float noise is a few units in the last place. The cap keeps a satoshi (1e-8) out of it.
_NOISE_RELATIVE = 1e-15
_NOISE_CAP = 1e-9
# A little over half: as floats, 1.01 and 1 are slightly more than 0.01 apart.
_REACH = 0.505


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


def quantize(number: int | float, rule: Rule | None) -> set[tuple[str, int]]:
    """Labelled HashArray hashes. Numbers within tolerance share one."""
    if rule is None:
        # From a rounded spelling, so that noise around a power of ten stays on one grid.
        exponent = int(f"{number:.6e}".partition("e")[2])
        return _hashes(
            f"e{exponent}", number, min(10.0 ** max(exponent - 14, -300), _NOISE_CAP) / 2
        )
    hashes = {("zero", 0)} if number == 0 else set()
    if rule.absolute:
        hashes |= _hashes("absolute", number, rule.absolute * _REACH)
    if rule.relative and number != 0:
        reach = -math.log1p(-rule.relative) * _REACH
        hashes |= _hashes("+" if number > 0 else "-", math.log(abs(number)), reach)
    return hashes


def _hashes(label: str, number: float, reach: float) -> set[tuple[str, int]]:
    return {(label, hashed) for hashed in hash_array([number], reach)[0]}


def _is_noise(value: float, reference: float) -> bool:
    return abs(value - reference) <= min(_NOISE_RELATIVE * abs(reference), _NOISE_CAP)
