"""Whether a text is on the topic of another, by the hashes of their embeddings."""

import math
import statistics
import textwrap

from spex_agents.hashing import jaccard
from spex_agents.matching.semantic import SemanticHasher
from spex_agents.matching.text import without_markup

# The Jaccard index of two texts' hashes. Unrelated texts score near 1/3; this is a cosine of 0.36.
TOPIC_THRESHOLD = 0.45
MAX_TOPIC_CHARACTERS = 20_000

_UNRELATED = 1 / 3
# About 120 tokens of English, well inside the default model's window. Part of the proof scheme.
_PART_CHARACTERS = 480
# Keeps the last part from being a few words that have no topic.
_SLACK = 20
# Some models put all texts close together. These show how close, for a model that we do not know.
_DECOYS = [
    "Basalt forms when lava cools quickly at the surface.",
    "The goalkeeper saved two penalties in the second half.",
    "Octopuses have three hearts and blue blood.",
]


def parts_of(text: str) -> list[str]:
    """The text's words, in pieces of similar length that the embedder reads whole."""
    plain = " ".join(without_markup(text).split()).encode(errors="replace").decode()
    count = math.ceil(len(plain) / _PART_CHARACTERS)
    if count <= 1:
        return [plain] if plain else []
    return textwrap.wrap(plain, len(plain) // count + _SLACK)


def topic_score(text: str, reference: str, hasher: SemanticHasher) -> float:
    """The score of the text's weakest part, each against the reference's part nearest to it."""
    their_parts = parts_of(reference)
    our_parts = [part for part in parts_of(text) if part not in their_parts]
    if not our_parts:
        return 1.0
    hashes = hasher.hashes(our_parts + their_parts)
    ours, theirs = hashes[: len(our_parts)], hashes[len(our_parts) :]
    score = min(max(jaccard(one, other) for other in theirs) for one in ours)
    return above_chance(score, theirs[0], hasher)


def above_chance(score: float, reference: frozenset[int], hasher: SemanticHasher) -> float:
    """Rescales a score so that texts unrelated to the reference get 1/3 from any embedder."""
    if hasher.is_default:
        return score
    chance = statistics.median(jaccard(reference, decoy) for decoy in hasher.hashes(_DECOYS))
    if chance <= _UNRELATED:
        return score
    return 0.0 if chance == 1 else max(0.0, 1 - (1 - score) * (1 - _UNRELATED) / (1 - chance))
