"""The hashes that stand for a plan in its proof.

Whatever changes these hashes, the field kinds and the lexicon included, needs a new `SCHEME`.
"""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

from spex_agents.chat.tools import Tools, tool_schemas
from spex_agents.hashing import hash_integer
from spex_agents.matching.anchors import read_words
from spex_agents.matching.fields import Field, Kind, StepFields, read_fields
from spex_agents.matching.numbers import quantize
from spex_agents.matching.policy import Policy, without_comparators
from spex_agents.matching.rules import Path
from spex_agents.matching.semantic import HYPERPLANE_COUNT, SemanticHasher
from spex_agents.plans.model import Plan

SCHEME = 1

Slot: TypeAlias = tuple[str, int]
"""A step's identity and its number among equal identities: a place that needs no order."""


def digest(*parts: object) -> int:
    return int.from_bytes(hashlib.sha256(ascii(parts).encode()).digest()[:8], "little")


SEQUENCE_MARK = digest("sequence")


@dataclass(frozen=True, slots=True)
class LooseHashes:
    """The hashes of a field that has a tolerance, before they are bound to a step.

    A number has `cells`, of which one must be shared. Prose has `anchors`, and `semantic` hashes
    where the embedder can read it.
    """

    key: int
    cells: frozenset[int] = frozenset()
    anchors: int | None = None
    semantic: frozenset[int] = frozenset()

    def stable(self) -> list[int]:
        """Those that are the same on every processor."""
        return [self.key, *self.cells, *([] if self.anchors is None else [self.anchors])]


class Fingerprint:
    """Without a hasher, semantic hashes are left out."""

    def __init__(
        self, plan: Plan, tools: Tools, policy: Policy, hasher: SemanticHasher | None
    ) -> None:
        self.steps = steps = read_fields(plan, tool_schemas(tools), without_comparators(policy))
        self.ordered = plan.ordered
        self.slots: dict[int, Slot] = {}
        seen: Counter[str] = Counter()
        for step in steps:
            self.slots[step.index] = step.identity, seen[step.identity]
            seen[step.identity] += 1
        self.loose = {
            step.index: {
                path: _loose_hashes(field, hasher)
                for path, field in step.fields.items()
                if field.kind in (Kind.NUMBER, Kind.PROSE)
            }
            for step in steps
        }

    def steps_hash(self) -> int:
        """Of all the steps together, so that a proof with one more step lacks it."""
        return digest("steps", sorted(self.slots.values()))

    def order_hash(self) -> int:
        return digest("order", list(self.slots.values()))

    def step_hash(self, step: StepFields) -> int:
        return digest("step", self.slots[step.index])

    def exact_hashes(self, step: StepFields) -> Iterator[tuple[Field, int]]:
        """The step's hash ties these together. Apart, they show which field differs."""
        for path, field in step.fields.items():
            if field.kind is Kind.EXACT:
                flow = [self.slots[i] for i in (step.index, *field.sources) if field.sources]
                yield field, digest("field", step.step.tool, path, field.key, flow)

    def bound_loose(self) -> Iterator[tuple[int, LooseHashes]]:
        """Each loose field's hashes, with the mask that binds them to its step and path."""
        for index, fields in self.loose.items():
            for path, hashes in fields.items():
                yield binding(self.slots[index], path), hashes

    def stable_hashes(self) -> set[int]:
        hashes = {self.steps_hash(), self.order_hash(), *([SEQUENCE_MARK] if self.ordered else [])}
        for step in self.steps:
            hashes.add(self.step_hash(step))
            hashes.update(hashed for _, hashed in self.exact_hashes(step))
        for mask, loose in self.bound_loose():
            hashes.update(mask ^ hashed for hashed in loose.stable())
        return hashes

    def all_hashes(self) -> set[int]:
        semantic = (mask ^ h for mask, loose in self.bound_loose() for h in loose.semantic)
        return self.stable_hashes().union(semantic)

    def count_prose(self) -> int:
        fields = (hashes for step in self.loose.values() for hashes in step.values())
        return sum(hashes.anchors is not None for hashes in fields)


def binding(slot: Slot, path: Path) -> int:
    return digest("loose", slot, path)


@cache
def other_side() -> dict[int, int]:
    """For the hash of one side of a hyperplane, the hash of its other side."""
    return {hash_integer(n): hash_integer(n ^ 1) for n in range(2 * HYPERPLANE_COUNT)}


def _loose_hashes(field: Field, hasher: SemanticHasher | None) -> LooseHashes:
    key = digest("key", field.key)
    if field.kind is Kind.NUMBER:
        cells = frozenset(digest("cell", *cell) for cell in quantize(field.value, field.rule))
        return LooseHashes(key, cells=cells)
    words = read_words(field.value)
    anchors = digest("anchors", words.anchors())
    if hasher is None or not hasher.can_read(field.value, words):
        return LooseHashes(key, anchors=anchors)
    return LooseHashes(key, anchors=anchors, semantic=hasher.hashes([field.value])[0])
