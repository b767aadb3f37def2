import math

import numpy as np
import pytest

from spex_agents.errors import InputError
from spex_agents.protocol import (
    AdversarialPrimeSum,
    FloodingPrimeSum,
    LazyPrimeSum,
    PrimeSum,
    SolverRequest,
    VerifierRequest,
    _primes,
    open_proof,
)
from spex_agents.protocol._proof import build_proof

PRIMES = [n for n in range(2, 8000) if all(n % d for d in range(2, math.isqrt(n) + 1))]


def claim(indices, solver=None, ratio=1.0):
    request = SolverRequest(solver_input=indices)
    return VerifierRequest.of(request, (solver or PrimeSum()).solve(request), ratio)


@pytest.mark.parametrize("width", [2, 30, 2**21])
def test_the_sieve_agrees_with_trial_division_across_segments(monkeypatch, width):
    monkeypatch.setattr(_primes, "_SEGMENT_WIDTH", width)
    assert list(_primes.nth_primes(range(1, len(PRIMES) + 1))) == PRIMES
    assert [next(_primes.nth_primes([index])) for index in range(1, 40)] == PRIMES[:39]


@pytest.mark.parametrize(
    ("indices", "total"),
    [
        (list(range(1, 11)), 129),
        ([], 0),
        ([1], 2),
        ([5, 1, 5, 3, 5], 40),
        (np.array([2, 1]), 5),
        ([10**7, 1, 10**6], 179_424_673 + 2 + 15_485_863),
    ],
)
def test_sums_and_verifies_any_list(indices, total):
    request = claim(indices)
    assert (request.solver_output, request.solver_proof.count_items) == (total, len(indices))
    assert PrimeSum().verify_l(request).is_verified


@pytest.mark.parametrize("index", [0, -1, 10**8 + 1, 2.0, True, "3", None, [1]])
def test_bad_index(index):
    with pytest.raises(InputError, match=r"solverInput\[1\] is .*from 1 to 100,000,000"):
        claim([1, index])


def test_repeats_do_not_thin_out_the_sample():
    result = PrimeSum().verify_l(claim([1] * 999 + [1000], LazyPrimeSum(1), ratio=0.6))
    assert result.evidence == "state 1 is 7919, which is not in the proof"


@pytest.mark.parametrize("indices", [list(range(1, 101)), [100] * 1000])
def test_a_filter_of_all_odd_numbers_is_refused_although_its_rate_is_low(indices):
    stuffed = build_proof([2, *range(3, 600, 2)], 0.001, count_items=len(indices))
    assert all(prime in open_proof(stuffed, 0.01) for prime in PRIMES[:100])
    result = PrimeSum().verify_l(claim(indices).model_copy(update={"solver_proof": stuffed}))
    assert not result.is_verified
    assert result.evidence.startswith("the filter holds more than the")


@pytest.mark.parametrize("faked", [0, 1, 7, 1000, 5000])
def test_the_lazy_solver_fakes_exactly_the_largest_primes(faked):
    states = list(LazyPrimeSum(faked).compute_states(list(range(1, 1001)), range(1000)))
    honest = max(1000 - faked, 0)
    assert states[:honest] == PRIMES[:honest]
    assert all(0 <= states[i] < PRIMES[i] and states[i] not in PRIMES for i in range(honest, 1000))


def test_a_negative_number_of_fakes():
    with pytest.raises(InputError, match="faked must be 0 or more, not -1"):
        LazyPrimeSum(-1)


def test_flooding_is_caught_without_sampling():
    result = PrimeSum().verify_l(claim([1, 2, 3], FloodingPrimeSum(3), ratio=0))
    assert (result.is_verified, result.count_items, result.detection_probability()) == (False, 0, 1)
    assert result.evidence == "the filter is saturated: every lookup would succeed"


def test_the_adversarial_solver_has_an_honest_proof():
    request = claim([1, 2, 3], AdversarialPrimeSum())
    assert request.solver_proof == claim([1, 2, 3]).solver_proof
    assert PrimeSum().verify_baseline(request).evidence == "the output is 10, not 11"
