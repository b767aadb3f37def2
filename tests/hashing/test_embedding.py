import math
from hashlib import shake_256
from itertools import combinations

import numpy as np
import pytest

from spex_agents.errors import InputError
from spex_agents.hashing import (
    hash_embedding_h,
    hash_embedding_m,
    hash_integer,
    hyperplanes,
    jaccard,
    vantage_points,
)

both_hashes = pytest.mark.parametrize("hash_embedding", [hash_embedding_m, hash_embedding_h])


def at_angle(degrees):
    return [math.cos(math.radians(degrees)), math.sin(math.radians(degrees))] + [0.0] * 62


def test_m_follows_the_algorithm_in_the_paper():
    vector, *points = np.random.default_rng(0).normal(size=(13, 5)).tolist()
    pairs = combinations([math.dist(vector, point) for point in points], 2)
    expected = {hash_integer(2 * i + (a < b)) for i, (a, b) in enumerate(pairs)}
    assert hash_embedding_m(vector, points) == expected
    assert len(expected) == 12 * 11 // 2


def test_h_hashes_the_side_of_each_plane():
    hashes = hash_embedding_h([1, -2], [[1, 0], [0, 1], [2, 1], [-1, -1]])
    assert hashes == {hash_integer(n) for n in (1, 2, 4, 7)}


@pytest.mark.parametrize("degrees", [0, 20, 60, 90, 180])
def test_h_overlap_follows_the_angle(degrees):
    planes = hyperplanes("test", 4096, 64)
    same_side = 1 - degrees / 180
    overlap = jaccard(*(hash_embedding_h(at_angle(angle), planes) for angle in (0, degrees)))
    assert overlap == pytest.approx(same_side / (2 - same_side), abs=0.025)


def test_m_overlap_falls_with_distance():
    points = vantage_points("test", 32, 64)
    origin, *others = (hash_embedding_m(at_angle(angle), points) for angle in (0, 10, 45, 120))
    near, middle, far = (jaccard(origin, other) for other in others)
    assert 1 > near > middle > far


def test_small_integer_types_do_not_overflow():
    assert hash_embedding_h(np.int8([100, 100]), np.int8([[1, 1]])) == {hash_integer(1)}


@both_hashes
@pytest.mark.parametrize(
    ("vector", "rows", "message"),
    [
        ([math.nan, 1], [[0, 1], [1, 0]], "holds NaN, infinity"),
        ([1, 1], [[math.inf, 1], [1, 0]], "holds NaN, infinity"),
        ([1, 2, 3], [[0, 1], [1, 0]], r"rows of 3 numbers, but its shape is \(2, 2\)"),
        ([1, 2], np.empty((0, 2)), r"its shape is \(0, 2\)"),
        ([[1, 2]], [[0, 1], [1, 0]], "vector must be one row of numbers"),
        ([], [[], []], "vector must be one row of numbers"),
        (["1", "2"], [[0, 1], [1, 0]], "vector must hold real numbers"),
        ([1, 2], [[0, 1], [1]], "must be a rectangular array"),
    ],
)
def test_unusable_input_is_refused(hash_embedding, vector, rows, message):
    with pytest.raises(InputError, match=message):
        hash_embedding(vector, rows)


def test_one_vantage_point_is_refused_since_everything_would_match():
    with pytest.raises(InputError, match="2 or more rows"):
        hash_embedding_m([1, 2], [[0, 0]])


def test_jaccard():
    assert jaccard({1, 2, 3}, {2, 3, 4}) == 0.5
    assert jaccard({1}, set()) == 0
    assert jaccard(set(), set()) == 1


def test_hyperplanes_are_a_fixed_function_of_the_seed():
    stream = shake_256(b"hyperplanes:7").digest(6 * 12)
    expected = [(sum(stream[i : i + 12]) - 1530) / 256 for i in range(0, 72, 12)]
    for seed in (7, "7", b"7"):
        assert hyperplanes(seed, 2, 3).ravel().tolist() == expected
    assert hyperplanes(7, 50, 3)[:2].ravel().tolist() == expected
    assert hyperplanes(8, 2, 3).ravel().tolist() != expected


def test_vantage_points_lie_on_the_unit_sphere():
    assert np.linalg.norm(vantage_points(1, 32, 384), axis=1) == pytest.approx(np.ones(32))
    assert np.isfinite(vantage_points(1, 5000, 1)).all()


def test_bad_sizes():
    with pytest.raises(InputError, match="must be at least 1, not 0 and 3"):
        hyperplanes(1, 0, 3)
