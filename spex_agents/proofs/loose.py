"""The hashes of a field that has a tolerance, before they are bound to a step."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from spex_agents.hashing import hash_array, hash_integer
from spex_agents.matching.semantic import HYPERPLANE_COUNT, SemanticHasher
from spex_agents.policy.rules import Rule
from spex_agents.proofs.frozen import texts, urls
from spex_agents.proofs.frozen.details import details_in
from spex_agents.proofs.frozen.reader import HashedField

# A proof is made on every turn, and each part costs an embedding and 2.7 kB.
MAX_PARTS = 4
_MAX_CHARACTERS = 2400
# A little over half: as floats, 1.01 and 1 are slightly more than 0.01 apart.
_REACH = 0.505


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


def loose_hashes(field: HashedField, hasher: SemanticHasher | None) -> LooseHashes:
    """Without a hasher, semantic hashes are left out."""
    key = digest("key", field.key)
    if field.kind == "number":
        cells = frozenset(digest("cell", *cell) for cell in quantize(field.value, field.rule))
        return LooseHashes(key, cells=cells)
    if field.kind == "url":
        return LooseHashes(key, cells=frozenset(map(digest, urls.readings(field.value))))
    if field.kind == "authored":
        return _authored_hashes(key, field.value, hasher)
    marks, parts = frozenset({digest("anchors", texts.anchors_in(field.value))}), []
    if hasher and texts.is_embedded_prose(field.value, by_default_model=hasher.is_default):
        parts = hasher.hashes([field.value])
    return LooseHashes(key, marks=marks, parts=tuple(parts), part_count=1)


def detail_mark(detail: tuple[str, str]) -> int:
    return digest("detail", *detail)


def all_details_mark(details: Iterable[tuple[str, str]]) -> int:
    """Of a text's details together, so that a proof of a text with one more lacks it."""
    return digest("details", sorted(details))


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
    pieces = texts.parts_of(text) if text and len(text) <= _MAX_CHARACTERS else []
    if text is None or not 0 < len(pieces) <= MAX_PARTS:
        return LooseHashes(key)
    details = set(details_in(text))
    marks = {*map(detail_mark, details), all_details_mark(details), part_count_mark(len(pieces))}
    parts = (
        hasher.hashes(pieces)
        if hasher and (not hasher.is_default or texts.is_english(text))
        else []
    )
    return LooseHashes(key, marks=frozenset(marks), parts=tuple(parts), part_count=len(pieces))


def quantize(number: int | float, rule: Rule | None) -> set[tuple[str, int]]:
    """Labelled HashArray hashes. Numbers within tolerance share one."""
    if rule is None:
        # From a rounded spelling, so that noise around a power of ten stays on one grid.
        exponent = int(f"{number:.6e}".partition("e")[2])
        return _hashes(f"e{exponent}", number, min(10.0 ** max(exponent - 14, -300), 1e-9) / 2)
    hashes = {("zero", 0)} if number == 0 else set()
    if rule.absolute:
        hashes |= _hashes("absolute", number, rule.absolute * _REACH)
    if rule.relative and number != 0:
        reach = -math.log1p(-rule.relative) * _REACH
        hashes |= _hashes("+" if number > 0 else "-", math.log(abs(number)), reach)
    return hashes


def _hashes(label: str, number: float, reach: float) -> set[tuple[str, int]]:
    return {(label, hashed) for hashed in hash_array([number], reach)[0]}
