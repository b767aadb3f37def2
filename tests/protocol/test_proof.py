import base64
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spex_agents.errors import InputError
from spex_agents.protocol import InvalidProof, SolverProof, open_proof
from spex_agents.protocol._proof import build_proof

HONEST = build_proof(range(10), 0.01).model_dump()


def forged(hash_count, bits):
    data = hash_count.to_bytes(8, "little") + bits
    return {"bloomFilter": base64.b64encode(data).decode(), "countItems": 10}


@pytest.mark.parametrize("rate", [0.999, 0.5, 0.01, 1e-6, 1e-18])
@pytest.mark.parametrize("count", [0, 1, 2, 5, 100])
def test_an_honest_proof_passes_its_own_check(count, rate):
    source = random.Random(count)
    for _ in range(60):
        items = [source.getrandbits(64) for _ in range(count)]
        opened = open_proof(build_proof(items, rate), rate, count_items=count, max_items=count)
        assert all(item in opened for item in items)


def test_a_proof_is_deterministic_and_near_the_least_size():
    proof = build_proof(range(10_000), 0.01)
    assert proof == build_proof(range(9_999, -1, -1), 0.01)
    assert len(base64.b64decode(proof.bloom_filter)) * 8 / 10_000 < 9.8  # The optimum is 9.59.


@pytest.mark.parametrize(("count", "rate"), [(5, 0.2), (1000, 0.05)])
def test_trials_agree_with_the_exact_rate(count, rate):
    opened = open_proof(build_proof(range(count), rate), rate)
    estimate = opened.estimate_false_positive_rate(50_000, seed=1)
    assert estimate == pytest.approx(opened.false_positive_rate, rel=0.1)
    with pytest.raises(InputError, match="trials must be at least 1"):
        opened.estimate_false_positive_rate(0)


def test_unexplained_bits_show_items_that_were_not_declared():
    opened = open_proof(build_proof([1, 2, 3], 1e-6), 1e-6)
    assert opened.unexplained_bits([1, 2, 3]) == opened.unexplained_bits([1, 2, 3, 4]) == 0
    assert 0 < opened.unexplained_bits([1, 2]) <= opened.hash_count


HOSTILE = {
    "no hash functions": (forged(0, bytes(16)), "has 0 hash functions, not 1 to 64"),
    "endless lookup": (forged(2**62, b"\xff" * 16), f"has {2**62} hash functions"),
    "low rate by a huge k": (forged(10**4, b"\xff" * 15 + b"\x7f"), "has 10000 hash functions"),
    "saturated": (forged(7, b"\xff" * 16), "saturated"),
    "nearly saturated": (
        forged(7, b"\xff" * 15 + b"\x7f"),
        "rate is 0.947, above the 0.01 allowed",
    ),
    "header only": (forged(7, b""), "truncated: 8 bytes"),
    "part of a header": (HONEST | {"bloomFilter": "BwAA"}, "truncated: 3 bytes"),
    "empty": (HONEST | {"bloomFilter": ""}, "truncated: 0 bytes"),
    "oversized": (forged(7, bytes(2**21)), "larger than the limit of 1,048,736 bytes"),
    "cut Base64": (HONEST | {"bloomFilter": "BwAAAAAAAADgh"}, "not valid Base64"),
    "stray character": (HONEST | {"bloomFilter": "BwAAAAAA!AADghRA="}, "not valid Base64"),
    "not ASCII": (HONEST | {"bloomFilter": "Bw\u00e9A"}, "not valid Base64"),
    "not text": (HONEST | {"bloomFilter": [7]}, "bloomFilter: Input should be a valid string"),
    "wrong count": (HONEST | {"countItems": 9}, "countItems is 9, but the task has 10 items"),
    "vast count": (HONEST | {"countItems": 10**5000}, r"countItems is over 2\*\*64"),
    "negative count": (HONEST | {"countItems": -1}, "countItems: Input should be greater"),
    "boolean count": (HONEST | {"countItems": True}, "countItems: Input should be a valid integer"),
    "text count": (HONEST | {"countItems": "10"}, "countItems: Input should be a valid integer"),
    "no count": ({"bloomFilter": HONEST["bloomFilter"]}, "countItems: Field required"),
    "a rate of its own": (HONEST | {"falsePositiveRate": 1}, "falsePositiveRate: Extra inputs"),
    "escape codes": (HONEST | {"\x1b[2J": 1}, r"\\x1b\[2J: Extra inputs"),
    "not an object": (None, "malformed: Input should be a valid dictionary"),
    "unvalidated model": (
        SolverProof(**HONEST).model_copy(update={"count_items": True}),
        "count_items: Input should be a valid integer",
    ),
    "stuffed with guesses": (build_proof(range(1000), 0.001, 10), "holds more than the 10 items"),
}


@pytest.mark.parametrize(("proof", "reason"), HOSTILE.values(), ids=HOSTILE)
def test_a_hostile_proof_is_refused_with_the_reason(proof, reason):
    with pytest.raises(InvalidProof, match=reason):
        open_proof(proof, 0.01, count_items=10, max_items=10)


def test_a_saturated_filter_is_refused_whatever_the_rate_allowed():
    with pytest.raises(InvalidProof, match="saturated"):
        open_proof(forged(1, b"\xff"), 1.0)


def test_a_large_proof_has_little_room_for_guesses():
    with pytest.raises(InvalidProof, match="holds more than the 10000 items"):
        open_proof(build_proof(range(10_500), 0.01), 0.01, max_items=10_000)


@settings(max_examples=300)
@given(st.integers(0, 70) | st.integers(0, 2**64 - 1), st.binary(max_size=40), st.integers(0, 70))
def test_any_bytes_are_refused_or_make_a_selective_filter(hash_count, bits, length):
    proof = forged(hash_count, bits)
    try:
        opened = open_proof(proof | {"bloomFilter": proof["bloomFilter"][:length]}, 0.01)
    except InvalidProof:
        return
    assert opened.estimate_false_positive_rate(200, seed=0) < 0.1


@pytest.mark.parametrize("rate", [0, 1, 1e-19, float("nan")])
def test_a_rate_that_no_filter_can_have(rate):
    with pytest.raises(InputError, match="must be at least 1e-18 and below 1"):
        build_proof([1], rate)


def test_a_proof_too_large_to_open_is_not_built():
    with pytest.raises(InputError, match="over the limit of 134,217,728 bytes; split the task"):
        build_proof(range(10**9), 0.01)
