"""From a text to its locality-sensitive hashes."""

from __future__ import annotations

from functools import cache, lru_cache
from typing import TYPE_CHECKING

from spex_agents.hashing import hash_embedding_h, hyperplanes
from spex_agents.models import minilm
from spex_agents.models.own_embedder import Vector, name_of, vectors_from
from spex_agents.policy.policy import Embedder

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

# Both are part of the proof scheme.
HYPERPLANE_COUNT = 512
HYPERPLANE_SEED = "spex-agents/text/1"

MAX_CHARACTERS = 1200


class SemanticHasher:
    """HashEmbedding-H over the default embedder, or over the user's."""

    def __init__(self, embedder: Embedder | None) -> None:
        self._custom = embedder

    @property
    def name(self) -> str:
        return minilm.NAME if self._custom is None else name_of(self._custom)

    @property
    def is_default(self) -> bool:
        return self._custom is None

    def knows_word(self, word: str) -> bool:
        return self._custom is not None or minilm.load_minilm().knows_word(word)

    def hashes(self, texts: list[str]) -> list[frozenset[int]]:
        if self._custom is None:
            return [_default_hashes(text) for text in texts]
        return [_hash_vector(vector) for vector in vectors_from(self._custom, texts)]


@lru_cache(maxsize=512)
def _default_hashes(text: str) -> frozenset[int]:
    return _hash_vector(minilm.load_minilm().embed_documents([text])[0])


def _hash_vector(vector: Vector) -> frozenset[int]:
    return frozenset(hash_embedding_h(vector, _planes(len(vector))))


@cache
def _planes(dimensions: int) -> NDArray[np.float64]:
    return hyperplanes(HYPERPLANE_SEED, HYPERPLANE_COUNT, dimensions)
