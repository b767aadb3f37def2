"""Hyperplanes and vantage points that solver and verifier derive from a shared seed."""

from __future__ import annotations

from hashlib import shake_256
from typing import TYPE_CHECKING

from spex_agents.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

# The sum of twelve uniform bytes is nearly normal, with this mean and deviation. Unlike NumPy's
# generators, or a logarithm, it gives the same bits on every processor and in every release.
_BYTES_PER_VALUE = 12
_MEAN = 1530
_DEVIATION = 256


def hyperplanes(seed: str | bytes | int, count: int, dimensions: int) -> NDArray[np.float64]:
    """Normals for `hash_embedding_h`, one a row. A larger count only adds rows."""
    return _normal_rows(b"hyperplanes:", seed, count, dimensions)


def vantage_points(seed: str | bytes | int, count: int, dimensions: int) -> NDArray[np.float64]:
    """Points on the unit sphere for `hash_embedding_m`, one a row."""
    import numpy as np

    rows = _normal_rows(b"vantage points:", seed, count, dimensions)
    lengths = np.sqrt((rows * rows).sum(axis=1, keepdims=True))
    rows /= np.maximum(lengths, 1 / _DEVIATION)  # In one or two dimensions a row can be all zeros.
    return rows


def _normal_rows(
    purpose: bytes, seed: str | bytes | int, count: int, dimensions: int
) -> NDArray[np.float64]:
    import numpy as np

    if count < 1 or dimensions < 1:
        raise InputError(f"count and dimensions must be at least 1, not {count} and {dimensions}")
    key = seed if isinstance(seed, bytes) else str(seed).encode()
    stream = shake_256(purpose + key).digest(count * dimensions * _BYTES_PER_VALUE)
    draws = np.frombuffer(stream, np.uint8).reshape(count, dimensions, _BYTES_PER_VALUE)
    sums = np.einsum("ijk->ij", draws, dtype=np.uint16).astype(np.float64)
    rows: NDArray[np.float64] = (sums - _MEAN) / _DEVIATION
    return rows
