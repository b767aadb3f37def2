"""HashInteger, on which the other hash functions are built."""

from __future__ import annotations

from hashlib import sha256
from operator import index
from typing import TYPE_CHECKING, SupportsIndex

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_LOW_64_BITS = 2**64 - 1


def integer_digest(x: SupportsIndex) -> bytes:
    """SHA-256 over the eight little-endian bytes of x mod 2**64."""
    return sha256((index(x) & _LOW_64_BITS).to_bytes(8, "little")).digest()


def hash_integer(x: SupportsIndex) -> int:
    """The paper's HashInteger: an unsigned 64-bit hash of x mod 2**64."""
    return int.from_bytes(integer_digest(x)[:8], "little")


def hash_integers(values: NDArray[np.int64]) -> NDArray[np.uint64]:
    """`hash_integer` of each value."""
    import numpy as np

    encoded = values.astype("<i8").view("V8").tolist()
    digests = b"".join([sha256(word).digest() for word in encoded])
    return np.frombuffer(digests, "<u8")[::4]
