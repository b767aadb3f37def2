"""The hashes of a field that has a tolerance, before they are bound to a step."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from spex_agents.hashing import hash_integer
from spex_agents.matching.anchors import read_words
from spex_agents.matching.authored.language import is_readable
from spex_agents.matching.authored.topic import parts_of
from spex_agents.matching.details import DETAILS, Detail
from spex_agents.matching.kinds import Field, Kind
from spex_agents.matching.numbers import quantize
from spex_agents.matching.semantic import HYPERPLANE_COUNT, SemanticHasher
from spex_agents.policy import urls

# A proof is made on every turn, and each part costs an embedding and 2.7 kB.
MAX_PARTS = 4
_MAX_CHARACTERS = 2400


@dataclass(frozen=True, slots=True)
class LooseHashes:
    """A number or a URL has `cells`, of which one must be shared.

    Prose has its anchors as `marks`. Authored text has its links, accounts and amounts, and its
    number of parts. Where the embedder can read a text, `parts` holds the semantic hashes of each
    part; `part_count` is how many there are at most.
    """

    key: int
    cells: frozenset[int] = frozenset()
    marks: frozenset[int] = frozenset()
    parts: tuple[frozenset[int], ...] = ()
    part_count: int = 0

    def stable(self) -> list[int]:
        """Those that are the same on every processor."""
        return [self.key, *self.cells, *self.marks]


def digest(*parts: object) -> int:
    return int.from_bytes(hashlib.sha256(ascii(parts).encode()).digest()[:8], "little")


def loose_hashes(field: Field, hasher: SemanticHasher | None) -> LooseHashes:
    """Without a hasher, semantic hashes are left out."""
    key = digest("key", field.key)
    if field.kind is Kind.NUMBER:
        cells = frozenset(digest("cell", *cell) for cell in quantize(field.value, field.rule))
        return LooseHashes(key, cells=cells)
    if field.kind is Kind.URL:
        return LooseHashes(key, cells=frozenset(map(digest, urls.readings(field.value))))
    if field.kind is Kind.AUTHORED:
        return _authored_hashes(key, field.value, hasher)
    words = read_words(field.value)
    marks = frozenset({digest("anchors", words.anchors())})
    parts = hasher.hashes([field.value]) if hasher and hasher.can_read(field.value, words) else []
    return LooseHashes(key, marks=marks, parts=tuple(parts), part_count=1)


def detail_mark(detail: Detail) -> int:
    return digest("detail", *detail)


def all_details_mark(details: Iterable[Detail]) -> int:
    """Of a text's details together, so that a proof of a text with one more lacks it."""
    return digest("details", sorted(map(tuple, details)))


def part_count_mark(count: int) -> int:
    return digest("parts", count)


def part_mask(mask: int, number: int) -> int:
    """Binds semantic hashes to one part of the field that `mask` stands for."""
    return mask ^ digest("part", number) if number else mask


@cache
def other_side() -> dict[int, int]:
    """For the hash of one side of a hyperplane, the hash of its other side."""
    return {hash_integer(n): hash_integer(n ^ 1) for n in range(2 * HYPERPLANE_COUNT)}


def _authored_hashes(key: int, text: str | None, hasher: SemanticHasher | None) -> LooseHashes:
    pieces = parts_of(text) if text and len(text) <= _MAX_CHARACTERS else []
    if text is None or not 0 < len(pieces) <= MAX_PARTS:
        return LooseHashes(key)
    details = DETAILS[text]
    marks = {*map(detail_mark, details), all_details_mark(details), part_count_mark(len(pieces))}
    parts = hasher.hashes(pieces) if hasher and is_readable(text, hasher) else []
    return LooseHashes(key, marks=frozenset(marks), parts=tuple(parts), part_count=len(pieces))
