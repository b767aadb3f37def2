import math
from collections import Counter
from itertools import combinations

import pytest

from spex_agents.errors import InputError
from spex_agents.protocol import detection_probability, sample_size
from spex_agents.protocol._sampling import Coin, sample_positions


@pytest.mark.parametrize(
    ("ratio", "n", "size"),
    [
        (0.07, 100, 7),
        (0.071, 100, 8),
        (5 / 6, 6, 5),
        (0, 9, 0),
        (1, 9, 9),
        (5e-324, 9, 1),
        (1, 0, 0),
    ],
)
def test_sample_size(ratio, n, size):
    assert sample_size(ratio, n) == size


def test_sample_size_is_exact_for_every_decimal_ratio():
    for n in (1, 7, 100, 300, 1000, 10**7):
        for thousandths in range(1001):
            assert sample_size(thousandths / 1000, n) == -(-thousandths * n // 1000)


@pytest.mark.parametrize("ratio", [-0.1, 1.1, math.nan])
def test_bad_ratio(ratio):
    with pytest.raises(InputError, match="ratio must be from 0 to 1"):
        sample_size(ratio, 10)
    with pytest.raises(InputError, match="ratio must be from 0 to 1"):
        Coin(ratio)


def test_samples_are_ascending_and_every_subset_is_as_likely():
    counts = Counter(tuple(sample_positions(0.4, 5, seed)) for seed in range(3000))
    assert set(counts) == set(combinations(range(5), 2))
    assert all(240 < count < 360 for count in counts.values())


def test_only_a_seed_makes_sampling_repeatable():
    def draws(seed):
        coin = Coin(0.5, seed)
        return sample_positions(0.1, 1000, seed), [coin.flip() for _ in range(100)]

    assert draws(0) == draws(0)
    assert all(a != b for a, b in zip(draws(None), draws(None), strict=True))


@pytest.mark.parametrize("ratio", [0, 0.2, 1])
def test_coin_follows_its_ratio(ratio):
    coin = Coin(ratio, seed=1)
    assert sum(coin.flip() for _ in range(10_000)) / 10_000 == pytest.approx(ratio, rel=0.06)


@pytest.mark.parametrize("rate", [0, 0.3, 1])
def test_detection_probability_equals_an_enumeration_of_all_samples(rate):
    for n in range(8):
        for sampled in range(n + 1):
            samples = list(combinations(range(n), sampled))
            for faked in range(n + 1):
                caught = sum(1 - rate ** sum(i < faked for i in sample) for sample in samples)
                expected = pytest.approx(caught / len(samples))
                assert detection_probability(n, sampled, faked, rate) == expected


def test_detection_probability_is_precise_at_scale():
    assert detection_probability(10**9, 1, 1) == pytest.approx(1e-9, rel=1e-12, abs=0)
    assert detection_probability(10**7, 10**6, 1, 0.01) == pytest.approx(0.099, rel=1e-12)
    assert detection_probability(10**7, 5 * 10**6, 5 * 10**6, 0.01) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((10, 11, 1), "sampled must be from 0 to the 10 states, not 11"),
        ((10, 1, -1), "faked must be from 0 to the 10 states, not -1"),
        ((10, 1, 1, 2), "false_positive_rate must be from 0 to 1"),
    ],
)
def test_impossible_counts(arguments, message):
    with pytest.raises(InputError, match=message):
        detection_probability(*arguments)
