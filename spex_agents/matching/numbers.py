"""When two numbers are the same, and the quantized hashes that say so inside a proof."""

from fractions import Fraction

from spex_agents.policy.rules import Rule

# Float noise is a few units in the last place. The cap keeps a satoshi (1e-8) out of it.
_NOISE_RELATIVE = 1e-15
_NOISE_CAP = 1e-9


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
