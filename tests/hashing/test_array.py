import math
import sys
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from spex_agents.errors import InputError
from spex_agents.hashing import hash_array, hash_integer

LARGEST = sys.float_info.max
any_float = st.floats(allow_nan=False, allow_infinity=False)
epsilons = st.one_of(
    st.floats(min_value=5e-324, max_value=LARGEST),
    st.builds(
        lambda digit, power: float(f"{digit}e{power}"), st.integers(1, 9), st.integers(-9, 9)
    ),
)


@st.composite
def value_and_epsilon(draw):
    """Any value, or one on a cell's edge, or one near where float arithmetic is given up."""
    epsilon = draw(epsilons)
    multiple = draw(st.integers(-50, 50)) + draw(
        st.sampled_from([0, 2**39, 2**40, -(2**53), 2**63])
    )
    value = draw(st.just(multiple * epsilon) | any_float)
    assume(math.isfinite(value))
    return value, epsilon


def match(a, b, epsilon):
    return bool(hash_array(a, epsilon)[0] & hash_array(b, epsilon)[0])


@pytest.mark.parametrize(
    ("value", "epsilon", "cells"),
    [
        (1.2345, 0.01, [122, 123, 124]),
        (-1.2345, 0.01, [-125, -124, -123]),
        (0.005, 0.02, [-2, -1, 0, 1, 2]),
        (7.5, 1, [6, 7, 8]),
        (1250, 100, [11, 12, 13]),
    ],
)
def test_hashes_the_cells_of_the_algorithm_in_the_paper(value, epsilon, cells):
    assert hash_array([value], epsilon) == [{hash_integer(cell) for cell in cells}]


@settings(max_examples=600)
@given(value_and_epsilon(), st.sampled_from([-1, 1]) | st.floats(-1, 1))
def test_values_within_epsilon_share_a_hash(case, share):
    value, epsilon = case
    other = value + share * epsilon
    assume(math.isfinite(other))
    if abs(Fraction(other) - Fraction(value)) > epsilon:
        other = math.nextafter(other, value)
    assert match(value, other, epsilon)


@settings(max_examples=600)
@given(value_and_epsilon(), st.sampled_from([-3.02, 3.02, 25, 2.0**64]))
def test_values_over_three_epsilons_apart_share_none(case, multiple):
    value, epsilon = case
    other = math.nextafter(value + multiple * epsilon, multiple * math.inf)
    assume(math.isfinite(other))
    assert not match(value, other, epsilon)


@settings(max_examples=300)
@given(value_and_epsilon())
def test_set_size_is_bounded_by_the_first_digit_of_epsilon(case):
    value, epsilon = case
    leading = float(f"{epsilon:.15e}".partition("e")[0])
    assert 1 <= len(hash_array(value, epsilon)[0]) <= min(21, int(2 * leading + 0.001) + 2)


def test_rounding_does_not_add_a_cell_to_the_largest_set():
    values = np.arange(2000) * 1e-3 + 1e6
    assert max(map(len, hash_array(values, math.nextafter(0.01, 0)))) == 21


def test_the_guarantee_holds_where_floats_give_way_to_exact_arithmetic():
    values = (2**40 + np.arange(-40, 40) / 8) * 1e-3
    hashes = hash_array(values, 1e-3)
    assert all(a & b for a, b in zip(hashes, hashes[7:], strict=False))
    assert not any(a & b for a, b in zip(hashes, hashes[26:], strict=False))


def test_huge_values_do_not_wrap_around():
    values = [0.0, 2.0**64, 2.0**65, -(2.0**64), 2.0**63, -(2.0**63), 1e20, 5e20, LARGEST, -LARGEST]
    assert not any(a & b for a, b in combinations(hash_array(values, 1), 2))


@pytest.mark.parametrize(
    "wrap", [list, np.array, lambda pair: [*pair, 0.5], lambda pair: [*pair, 10**400]]
)
def test_integers_are_not_rounded_to_floats(wrap):
    low, high = hash_array(wrap([2**60 + 128, 2**60 + 129]), 1)[:2]  # Floats would be 256 apart.
    assert low & high
    low, high = hash_array(wrap([2**60, 2**60 + 100]), 1)[:2]  # Floats would be equal.
    assert not low & high


def test_nan_and_infinities_match_only_themselves():
    values = [math.nan, math.inf, -math.inf, LARGEST, -LARGEST, 0.0]
    hashes = hash_array(values, 1e300)
    assert not any(a & b for a, b in combinations(hashes, 2))
    assert hash_array(np.float32([-math.nan, math.inf, -math.inf]), 1) == hashes[:3]


def test_any_shape_is_read_in_row_major_order():
    cube = np.arange(24.0).reshape(2, 3, 4)
    cube[1, 0, 2] = 1e30
    expected = [hash_array(value, 0.1)[0] for value in cube.ravel()]
    assert hash_array(cube, 0.1) == hash_array(np.asfortranarray(cube), 0.1) == expected
    assert hash_array(cube.tolist(), 0.1) == expected
    assert hash_array([], 0.1) == hash_array(np.empty((0, 3)), 0.1) == []


def test_narrow_types_are_widened_before_epsilon_is_added():
    assert hash_array(np.float16([1000.5]), 1e-3) == hash_array([1000.5], 1e-3)
    assert hash_array(np.uint8([0]), 1) == hash_array([0], 1)


def test_equal_elements_get_sets_of_their_own():
    first, second = hash_array([1, 1], 0.1)
    first.clear()
    assert second


@pytest.mark.parametrize("epsilon", [0, -0.1, math.nan, math.inf, "0.1", None])
def test_bad_epsilon(epsilon):
    with pytest.raises(InputError, match="epsilon must be a positive, finite number"):
        hash_array([1.0], epsilon)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, "2"], "element 1 is '2', not an int or a float"),
        ([None], "element 0 is None"),
        ([1j], "element 0 is 1j"),
        ([[1], [2, 3]], "must form a rectangular array"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises(InputError, match=message):
        hash_array(values, 0.1)
