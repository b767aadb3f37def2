"""Proofs pass both ways between this package and warden-spex 0.0.95, the paper's own."""

import base64
import json
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest
from rbloom import Bloom

from spex_agents.protocol import PrimeSum, SolverRequest, VerifierRequest

VECTORS = json.loads(Path(__file__).with_name("vectors.json").read_text())["prime_sum"]


def first(count):
    """A request for the first primes, and those primes."""
    indices = list(range(1, count + 1))
    primes = list(PrimeSum().compute_states(indices, range(count)))
    return SolverRequest(solver_input=indices), primes


@pytest.fixture
def warden():
    return pytest.importorskip("warden_spex.spex", reason="warden-spex is not installed")


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["indices"])
def test_recorded_proofs_verify_here(vector):
    indices = list(range(1, int(vector["indices"].removeprefix("1..")) + 1))
    request = VerifierRequest(
        solverRequest={"solverInput": indices, "falsePositiveRate": vector["falsePositiveRate"]},
        solverOutput=vector["sum"],
        solverProof=vector["solverProof"],
    )
    result = PrimeSum().verify_l(request)
    assert (result.is_verified, result.count_items) == (True, len(indices))
    assert PrimeSum().verify_a(request).is_verified


def test_our_proofs_load_in_plain_rbloom_with_the_hash_of_warden_spex():
    def their_hash(item):
        return int.from_bytes(sha256(item.to_bytes(8, "little")).digest()[:16], "big", signed=True)

    request, primes = first(100)
    data = base64.b64decode(PrimeSum().solve(request).solver_proof.bloom_filter)
    bloom = Bloom.load_bytes(data, their_hash)
    assert all(prime in bloom for prime in primes)
    assert sum(prime + 1000 in bloom for prime in primes if prime + 1000 not in primes) < 10


@pytest.mark.parametrize("count", [0, 1, 1000])
def test_our_proofs_verify_in_warden_spex(warden, count):
    request, primes = first(count)
    sent = PrimeSum().solve(request).solver_proof.model_dump_json()
    blossom = warden.Blossom.load(warden.SolverProof.model_validate_json(sent))
    assert blossom.inserted_items == count
    assert all(blossom.is_hit(np.int64(prime)) for prime in primes)
    assert blossom.verify_false_positive_rate(0.01)


@pytest.mark.parametrize(("count", "capacity"), [(10, 1000), (500, 500), (20_000, 20_000)])
def test_fresh_proofs_from_warden_spex_verify_here(warden, count, capacity):
    request, primes = first(count)
    blossom = warden.Blossom(expected_items=capacity)
    blossom.add_items(np.array(primes))
    proof = {"bloomFilter": blossom.dump(), "countItems": count}
    claim = VerifierRequest(solver_request=request, solver_output=sum(primes), solver_proof=proof)
    assert PrimeSum().verify_l(claim).is_verified
