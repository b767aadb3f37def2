"""Primes by their index, from a segmented sieve that needs a few megabytes at any size."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_SEGMENT_WIDTH = 2**21


def nth_primes(indices: Sequence[int]) -> Iterator[int]:
    """The prime at each of the ascending `indices`; the first prime is 2."""
    import numpy as np

    if not indices:
        return
    wanted = np.asarray(indices, dtype=np.int64)
    passed = 0
    for primes in _primes_below(_upper_bound(indices[-1])):
        start, end = np.searchsorted(wanted, [passed, passed + len(primes)], side="right")
        yield from primes[wanted[start:end] - passed - 1].tolist()
        passed += len(primes)


def estimate_prime(index: int) -> float:
    """A close estimate that is always below the prime (Dusart's bound)."""
    return 0.0 if index < 3 else index * (math.log(index) + math.log(math.log(index)) - 1)


def _upper_bound(index: int) -> int:
    """Above the prime at `index`, by Rosser's theorem, which holds from the sixth."""
    n = max(index, 6)
    return math.ceil(n * (math.log(n) + math.log(math.log(n))))


def _primes_below(limit: int) -> Iterator[NDArray[np.int64]]:
    import numpy as np

    if limit <= 2:
        return
    yield np.array([2], dtype=np.int64)
    factors = [p for primes in _primes_below(math.isqrt(limit) + 1) for p in primes.tolist()][1:]
    for low in range(3, limit, _SEGMENT_WIDTH):
        # Entry i stands for the odd number low + 2i.
        is_prime = np.ones((min(_SEGMENT_WIDTH, limit - low) + 1) // 2, dtype=bool)
        for factor in factors:
            multiplier = max(factor, -(-low // factor)) | 1
            is_prime[(factor * multiplier - low) // 2 :: factor] = False
        yield low + 2 * np.flatnonzero(is_prime)
