"""What a verifier checks, and what that is worth."""

import math
import random
from collections.abc import Iterator
from fractions import Fraction

from spex_agents.errors import InputError

_NEGLIGIBLE_WEIGHT = 1e-30


def random_source(seed: int | None) -> random.Random:
    """The operating system's randomness, which a solver cannot predict, unless seeded."""
    return random.SystemRandom() if seed is None else random.Random(seed)


class Coin:
    """Comes up true with probability `ratio`. Threads may share one."""

    def __init__(self, ratio: float, seed: int | None = None) -> None:
        self._ratio = checked_ratio(ratio)
        self._source = random_source(seed)

    def flip(self) -> bool:
        return self._source.random() < self._ratio


def sample_size(ratio: float, n: int) -> int:
    """The ceiling of `ratio` * `n`, free of float noise: 0.07 of 100 is 7, and 5/6 of 6 is 5."""
    size = math.ceil(Fraction(checked_ratio(ratio)) * n)
    return size - 1 if size and (size - 1) / n == ratio else size


def sample_positions(ratio: float, n: int, seed: int | None = None) -> list[int]:
    """`sample_size` distinct positions below `n`, in ascending order."""
    size = sample_size(ratio, n)
    return list(range(n)) if size == n else sorted(random_source(seed).sample(range(n), size))


def detection_probability(
    n: int, sampled: int, faked: int, false_positive_rate: float = 0.0
) -> float:
    """The chance that checking `sampled` of `n` states exposes one of `faked` wrong ones.

    The sample has no repeats, and a faked state in it still passes at `false_positive_rate`.
    """
    for name, count in (("sampled", sampled), ("faked", faked)):
        if not 0 <= count <= n:
            raise InputError(f"{name} must be from 0 to the {n} states, not {count}")
    if not 0 <= false_positive_rate <= 1:
        raise InputError(f"false_positive_rate must be from 0 to 1, not {false_positive_rate}")
    weights = dict(_hypergeometric_weights(n, sampled, faked))
    caught = math.fsum(weight * (1 - false_positive_rate**hits) for hits, weight in weights.items())
    return caught / math.fsum(weights.values())


def _hypergeometric_weights(n: int, sampled: int, faked: int) -> Iterator[tuple[int, float]]:
    """How likely each number of faked states in the sample is, relative to the likeliest.

    Walking outwards from that one needs no factorials, so it stays quick and precise for any n.
    """
    spare = n - faked - sampled
    likeliest = (sampled + 1) * (faked + 1) // (n + 2)
    hits, weight = likeliest, 1.0
    while weight > _NEGLIGIBLE_WEIGHT:
        yield hits, weight
        weight *= (faked - hits) * (sampled - hits) / ((hits + 1) * (spare + hits + 1))
        hits += 1
    hits, weight = likeliest, 1.0
    while weight > _NEGLIGIBLE_WEIGHT:
        yield hits, weight
        weight *= hits * (spare + hits) / ((faked - hits + 1) * (sampled - hits + 1))
        hits -= 1


def checked_ratio(ratio: float) -> float:
    if not 0 <= ratio <= 1:
        raise InputError(f"the verification ratio must be from 0 to 1, not {ratio}")
    return float(ratio)
