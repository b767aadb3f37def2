"""Locality-sensitive hashes: similar embeddings share most of theirs."""

from __future__ import annotations

from collections.abc import Set
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from spex_agents.errors import InputError
from spex_agents.hashing._integer import hash_integers

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray


def hash_embedding_m(vector: ArrayLike, vantage_points: ArrayLike) -> set[int]:
    """The paper's HashEmbedding-M: for each pair of vantage points, which of them is nearer."""
    import numpy as np

    point, others = _operands(vector, vantage_points, "vantage_points", least_rows=2)
    with np.errstate(over="ignore", invalid="ignore"):
        offsets = np.subtract(others, point, dtype=np.float64)
        squared_distances = _finite(np.einsum("ij,ij->i", offsets, offsets), "vantage_points")
    j, k = _pairs(len(others))
    return _hash_bits(squared_distances[j] < squared_distances[k])


def hash_embedding_h(vector: ArrayLike, hyperplanes: ArrayLike) -> set[int]:
    """The paper's HashEmbedding-H: for each hyperplane through the origin, the vector's side.

    Each row of `hyperplanes` is a normal. Unrelated vectors have a Jaccard index near 1/3.
    """
    import numpy as np

    point, normals = _operands(vector, hyperplanes, "hyperplanes", least_rows=1)
    with np.errstate(over="ignore", invalid="ignore"):
        return _hash_bits(_finite(normals @ point, "hyperplanes") > 0)


def jaccard(a: Set[int], b: Set[int]) -> float:
    """The share of all their hashes that both sets hold. Two empty sets are equal: 1.0."""
    shared = len(a & b)
    total = len(a) + len(b) - shared
    return shared / total if total else 1.0


def _operands(
    vector: ArrayLike, rows: ArrayLike, name: str, least_rows: int
) -> tuple[NDArray[Any], NDArray[Any]]:
    point, matrix = _as_floats(vector, "vector"), _as_floats(rows, name)
    if point.ndim != 1 or not len(point):
        raise InputError(f"vector must be one row of numbers, but its shape is {point.shape}")
    if matrix.shape[1:] != point.shape or len(matrix) < least_rows:
        raise InputError(
            f"{name} must be {least_rows} or more rows of {len(point)} numbers, "
            f"but its shape is {matrix.shape}"
        )
    return point, matrix


def _as_floats(values: ArrayLike, name: str) -> NDArray[Any]:
    import numpy as np

    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype.name}")
    return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)


def _finite(results: NDArray[Any], name: str) -> NDArray[Any]:
    import numpy as np

    # NaN compares false with everything, so all broken vectors would get the same hashes.
    if not np.isfinite(results).all():
        raise InputError(f"vector or {name} holds NaN, infinity or numbers that overflow")
    return results


def _hash_bits(bits: NDArray[np.bool_]) -> set[int]:
    """HashInteger(2 * i + bit) for the bit at each position i."""
    hashes, even_positions = _bit_hashes(len(bits))
    return set(hashes[even_positions + bits].tolist())


@lru_cache(maxsize=8)
def _bit_hashes(count: int) -> tuple[NDArray[np.object_], NDArray[np.int64]]:
    import numpy as np

    positions = np.arange(2 * count, dtype=np.int64)
    # As Python integers, which every set can share.
    return hash_integers(positions).astype(object), positions[::2].copy()


@lru_cache(maxsize=8)
def _pairs(count: int) -> tuple[NDArray[np.intp], ...]:
    import numpy as np

    return np.triu_indices(count, k=1)
