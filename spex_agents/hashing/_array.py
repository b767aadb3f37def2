"""HashArray: hashes that survive floating-point noise."""

from __future__ import annotations

import math
from decimal import Decimal
from fractions import Fraction
from hashlib import sha256
from itertools import islice
from numbers import Real
from typing import TYPE_CHECKING, Any

from spex_agents.errors import InputError
from spex_agents.hashing._integer import hash_integer, hash_integers

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

# Within these limits float arithmetic errs by under a thousandth of a cell. Two values within
# epsilon overlap by a whole cell, so they share a hash even if only one is computed in floats.
_MAX_FLOAT_CELL = 2.0**40
_MAX_FLOAT_DIGITS = 290
# Epsilon is under ten cells wide. Only rounding could make a range longer than this.
_MAX_CELLS = 21


def hash_array(values: ArrayLike, epsilon: float) -> list[set[int]]:
    """The paper's HashArray: one set of at most 21 hashes for each element, in row-major order.

    Values within `epsilon` of each other always share a hash, and values more than
    3.01 * `epsilon` apart share none. NaN matches only NaN, and an infinity only itself.
    """
    import numpy as np

    epsilon = _checked_epsilon(epsilon)
    digits = -Decimal(repr(epsilon)).adjusted()
    scale = Fraction(10) ** digits
    elements = _flatten(values)
    first, last = _float_cells(elements, epsilon, digits)
    is_precise = np.maximum(np.abs(first), np.abs(last)) < _MAX_FLOAT_CELL
    if is_precise.all():
        return _hash_ranges(first, last)

    # Read the input again as objects: in a list of mixed types NumPy rounds large integers.
    originals = np.asarray(values, dtype=object).ravel()
    precise = iter(_hash_ranges(first[is_precise], last[is_precise]))
    return [
        next(precise) if in_floats else _hash_exactly(value, Fraction(epsilon), scale)
        for value, in_floats in zip(originals, is_precise.tolist(), strict=True)
    ]


def _checked_epsilon(epsilon: object) -> float:
    if isinstance(epsilon, Real) and 0 < float(epsilon) < math.inf:
        return float(epsilon)
    raise InputError(f"epsilon must be a positive, finite number, not {epsilon!r}")


def _flatten(values: ArrayLike) -> NDArray[Any]:
    import numpy as np

    try:
        elements = np.asarray(values).ravel()
    except ValueError as error:
        raise InputError(f"values must form a rectangular array: {error}") from None
    if elements.dtype.kind not in "biuf":
        for position, value in enumerate(np.asarray(values, dtype=object).flat):
            if not isinstance(value, Real):
                raise InputError(f"element {position} is {value!r}, not an int or a float")
    return elements


def _float_cells(
    elements: NDArray[Any], epsilon: float, digits: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The cells of each element minus and plus epsilon; NaN where floats cannot tell."""
    import numpy as np

    if abs(digits) > _MAX_FLOAT_DIGITS or elements.dtype.kind == "O":
        unknown = np.full(len(elements), np.nan)
        return unknown, unknown
    scale = float(f"1e{digits}")
    with np.errstate(over="ignore", invalid="ignore"):
        floats = elements.astype(np.float64)
        return np.floor((floats - epsilon) * scale), np.floor((floats + epsilon) * scale)


def _hash_ranges(first: NDArray[np.float64], last: NDArray[np.float64]) -> list[set[int]]:
    """The hashes of the cells from `first` to `last`, hashing each distinct cell once."""
    import numpy as np

    sizes = np.minimum(last - first + 1, _MAX_CELLS).astype(np.int64)
    starts = np.cumsum(sizes) - sizes
    cells = np.repeat(first.astype(np.int64) - starts, sizes) + np.arange(sizes.sum())
    distinct, places = np.unique(cells, return_inverse=True)
    hashes = iter(hash_integers(distinct)[places].tolist())
    return [set(islice(hashes, size)) for size in sizes.tolist()]


def _hash_exactly(value: Any, epsilon: Fraction, scale: Fraction) -> set[int]:
    import numpy as np

    number = np.asarray(value).item()
    try:
        exact = Fraction(*number.as_integer_ratio())
    except (OverflowError, ValueError):
        return {_hash_label(repr(float(number)))}  # "inf", "-inf" or "nan"
    first, last = math.floor((exact - epsilon) * scale), math.floor((exact + epsilon) * scale)
    return {_hash_cell(cell) for cell in range(first, last + 1)}


def _hash_cell(cell: int) -> int:
    # HashInteger wraps at 64 bits, which would make 1e20 and 5e20 collide.
    return hash_integer(cell) if -(2**63) <= cell < 2**63 else _hash_label(hex(cell))


def _hash_label(label: str) -> int:
    """The prefix makes the input longer than any of HashInteger's."""
    return int.from_bytes(sha256(f"HashArray:{label}".encode()).digest()[:8], "little")
