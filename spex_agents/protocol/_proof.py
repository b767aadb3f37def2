"""Bloom filters as proofs: building one, and opening one that an adversary may have made.

The bytes are rbloom's: the number of hash functions (8 bytes, little-endian), then the bits.
"""

import binascii
import math
from collections.abc import Collection, Iterable

from pydantic import ValidationError
from rbloom import Bloom

from spex_agents.errors import InputError, SpexError
from spex_agents.hashing._integer import integer_digest
from spex_agents.protocol._messages import MIN_FALSE_POSITIVE_RATE, SolverProof, first_problem
from spex_agents.protocol._sampling import random_source

_HEADER_BYTES = 8
_MAX_HASH_COUNT = 64  # The lowest false positive rate needs 60.
_MAX_FILTER_BYTES = 128 * 2**20
# The lowest rate needs 11 bytes an item. The spare room is for filters made with a fixed size.
_MAX_BYTES_PER_ITEM = 16
_SPARE_BYTES = 2**20
# How often an honest filter from another implementation may look too full for its items.
_OVERFULL_CHANCE = 1e-12


class InvalidProof(SpexError):
    """A proof is malformed, or so full that finding an item in it would show nothing."""


class ProofFilter:
    """The filter of a proof that passed `open_proof`. Look an integer up with `in`."""

    def __init__(self, data: bytes, count_items: int) -> None:
        self.hash_count = _hash_count(data)
        self._size = len(data) - _HEADER_BYTES
        self._bits = _bits(data)
        self._set_bits = self._bits.bit_count()
        self._bloom = Bloom.load_bytes(data, _filter_hash)
        self.count_items = count_items

    @property
    def false_positive_rate(self) -> float:
        """Exactly, from the bits: the chance that all the positions of a random item are set."""
        return math.pow(self._set_bits / (8 * self._size), self.hash_count)

    def __contains__(self, item: int) -> bool:
        return item in self._bloom

    def unexplained_bits(self, items: Iterable[int]) -> int:
        """How many set bits `items` do not account for; 0 if the proof holds nothing else."""
        return (self._bits & ~_bits(_fill(self.hash_count, self._size, items))).bit_count()

    def holds_more_than(self, items: int) -> bool:
        """Whether more bits are set than so many items would set, beyond reasonable doubt."""
        draws, bits = self.hash_count * items, 8 * self._size
        expected = -bits * math.expm1(draws * math.log1p(-1 / bits))
        margin = math.sqrt(-draws * math.log(_OVERFULL_CHANCE) / 2)  # McDiarmid's inequality.
        return self._set_bits > min(draws, expected + margin)

    def estimate_false_positive_rate(self, trials: int = 100_000, seed: int | None = None) -> float:
        """The paper's estimate of `false_positive_rate`: the share of random items that hit."""
        if trials < 1:
            raise InputError(f"trials must be at least 1, not {trials}")
        draw = random_source(seed).getrandbits
        return sum(draw(64) in self._bloom for _ in range(trials)) / trials


def build_proof(
    items: Collection[int], false_positive_rate: float, count_items: int | None = None
) -> SolverProof:
    """A proof of `items` (taken mod 2**64) whose exact rate is at most `false_positive_rate`."""
    if not MIN_FALSE_POSITIVE_RATE <= false_positive_rate < 1:
        raise InputError(
            f"the false positive rate must be at least {MIN_FALSE_POSITIVE_RATE} and below 1, "
            f"not {false_positive_rate}"
        )
    hash_count = math.ceil(-math.log2(false_positive_rate))
    bits = -hash_count * len(items) / math.log1p(-(false_positive_rate ** (1 / hash_count)))
    while True:
        # The usual size gives the rate only on average. This adds two standard deviations.
        bits += 2 * math.sqrt(bits)
        # In a filter of 2**n bits, rbloom's positions depend on too few bits of the hash.
        size = math.ceil(bits / 8) | 1
        if size > _MAX_FILTER_BYTES:
            raise InputError(
                f"a proof of {len(items):,} items at this rate is over the limit of "
                f"{_MAX_FILTER_BYTES:,} bytes; split the task"
            )
        data = _fill(hash_count, size, items)
        built = ProofFilter(data, len(items))
        if built.false_positive_rate <= false_positive_rate and not built.holds_more_than(
            len(items)
        ):
            return _encode(data, len(items) if count_items is None else count_items)


def saturated_proof(count_items: int) -> SolverProof:
    """A proof with every bit set, in which any lookup succeeds: what a flooding solver sends."""
    return _encode(_header(1) + b"\xff" * max(count_items, 1), count_items)


def open_proof(
    proof: SolverProof | dict[str, object],
    max_false_positive_rate: float,
    *,
    count_items: int | None = None,
    max_items: int | None = None,
) -> ProofFilter:
    """Check an untrusted proof, or its JSON form. Raises `InvalidProof` with the reason.

    `count_items` is the count that the proof must state. `max_items` is the most items that an
    honest solver adds: without it, a large filter can hold every plausible guess at a low rate.
    """
    proof = _as_proof(proof)
    if count_items is not None and proof.count_items != count_items:
        stated = proof.count_items if proof.count_items < 2**64 else "over 2**64"
        raise InvalidProof(f"countItems is {stated}, but the task has {count_items} items")
    data = _decode(proof.bloom_filter, _size_limit(max_items))
    _check_layout(data)
    opened = ProofFilter(data, proof.count_items)
    if opened.false_positive_rate == 1:
        raise InvalidProof("the filter is saturated: every lookup would succeed")
    if not opened.false_positive_rate <= max_false_positive_rate:
        raise InvalidProof(
            f"the filter's false positive rate is {opened.false_positive_rate:.3g}, "
            f"above the {max_false_positive_rate:.3g} allowed"
        )
    if max_items is not None and opened.holds_more_than(max_items):
        raise InvalidProof(f"the filter holds more than the {max_items} items of an honest solver")
    return opened


def _as_proof(proof: object) -> SolverProof:
    # An instance is checked too, as `model_copy` and `model_construct` skip validation.
    fields = vars(proof) if isinstance(proof, SolverProof) else proof
    try:
        return SolverProof.model_validate(fields)
    except ValidationError as error:
        raise InvalidProof(f"the proof is malformed: {first_problem(error)}") from None


def _size_limit(max_items: int | None) -> int:
    if max_items is None:
        return _MAX_FILTER_BYTES
    return min(_MAX_FILTER_BYTES, _SPARE_BYTES + _MAX_BYTES_PER_ITEM * max_items)


def _encode(data: bytes, count_items: int) -> SolverProof:
    text = binascii.b2a_base64(data, newline=False).decode()
    return SolverProof(bloom_filter=text, count_items=count_items)


def _decode(text: str, size_limit: int) -> bytes:
    if len(text) > 4 * math.ceil((_HEADER_BYTES + size_limit) / 3):
        raise InvalidProof(f"the filter is larger than the limit of {size_limit:,} bytes")
    try:
        return binascii.a2b_base64(text, strict_mode=True)
    except ValueError as error:
        raise InvalidProof(f"bloomFilter is not valid Base64: {error}") from None


def _check_layout(data: bytes) -> None:
    """rbloom checks nothing: it panics without bits, passes all at k = 0 and hangs at a huge k."""
    if len(data) <= _HEADER_BYTES:
        raise InvalidProof(
            f"the filter is truncated: {len(data)} bytes, and its header takes {_HEADER_BYTES}"
        )
    if not 1 <= _hash_count(data) <= _MAX_HASH_COUNT:
        raise InvalidProof(
            f"the filter has {_hash_count(data)} hash functions, not 1 to {_MAX_HASH_COUNT}"
        )


def _fill(hash_count: int, size: int, items: Iterable[int]) -> bytes:
    bloom = Bloom.load_bytes(_header(hash_count) + bytes(size), _filter_hash)
    bloom.update(items)
    return bloom.save_bytes()


def _filter_hash(item: int) -> int:
    """As in warden-spex, so that each reads the other's proofs."""
    return int.from_bytes(integer_digest(item)[:16], "big", signed=True)


def _header(hash_count: int) -> bytes:
    return hash_count.to_bytes(_HEADER_BYTES, "little")


def _hash_count(data: bytes) -> int:
    return int.from_bytes(data[:_HEADER_BYTES], "little")


def _bits(data: bytes) -> int:
    return int.from_bytes(data[_HEADER_BYTES:], "little")
