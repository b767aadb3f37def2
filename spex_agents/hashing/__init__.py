"""The paper's hash functions: for integers, arrays of numbers and embeddings."""

from spex_agents.hashing._array import hash_array
from spex_agents.hashing._embedding import hash_embedding_h, hash_embedding_m, jaccard
from spex_agents.hashing._integer import hash_integer
from spex_agents.hashing._seeded import hyperplanes, vantage_points

__all__ = [
    "hash_array",
    "hash_embedding_h",
    "hash_embedding_m",
    "hash_integer",
    "hyperplanes",
    "jaccard",
    "vantage_points",
]
