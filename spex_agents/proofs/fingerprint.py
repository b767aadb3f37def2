"""The hashes that stand for a plan in its proof.

Whatever changes these hashes needs a new `SCHEME`. So they rest on `frozen`, and not on `matching`.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

from spex_agents.chat.request import Request
from spex_agents.matching.semantic import SemanticHasher
from spex_agents.plans.model import Plan
from spex_agents.policy.policy import Policy, without_comparators
from spex_agents.policy.rules import Path
from spex_agents.proofs.frozen.reader import HashedField, HashedStep, read_steps
from spex_agents.proofs.loose import LooseHashes, digest, loose_hashes, part_mask

# Scheme 1 has no agent policy, and hashes each list, null and accent as it was written.
SCHEME = 2
SCHEMES = (1, 2)

Slot: TypeAlias = tuple[str, int]
"""A step's identity and its number among equal identities: a place that needs no order."""

SEQUENCE_MARK = digest("sequence")


@dataclass(frozen=True, slots=True)
class Fingerprint:
    """`slots` and `loose` go by a step's index."""

    steps: list[HashedStep]
    ordered: bool
    slots: dict[int, Slot]
    loose: dict[int, dict[Path, LooseHashes]]

    @classmethod
    def of(
        cls,
        plan: Plan,
        request: Request,
        policy: Policy,
        hasher: SemanticHasher | None,
        scheme: int = SCHEME,
    ) -> Fingerprint:
        """Without a hasher, semantic hashes are left out."""
        steps = read_steps(plan, request, without_comparators(policy), scheme)
        slots: dict[int, Slot] = {}
        seen: Counter[str] = Counter()
        for step in steps:
            slots[step.index] = step.identity, seen[step.identity]
            seen[step.identity] += 1
        loose = {
            step.index: {
                path: loose_hashes(field, hasher)
                for path, field in step.fields.items()
                if field.kind != "exact"
            }
            for step in steps
        }
        return cls(steps, plan.ordered, slots, loose)

    def only(self, slots: dict[int, Slot]) -> Fingerprint:
        """That of a plan with just these steps, in these slots."""
        steps = [step for step in self.steps if step.index in slots]
        return replace(
            self,
            steps=steps,
            slots={step.index: slots[step.index] for step in steps},
            loose={step.index: self.loose[step.index] for step in steps},
        )

    def steps_hash(self) -> int:
        """Of all the steps together, so that a proof with one more step lacks it."""
        return digest("steps", sorted(self.slots.values()))

    def order_hash(self) -> int:
        return digest("order", list(self.slots.values()))

    def exact_hashes(self, step: HashedStep) -> Iterator[tuple[HashedField, int]]:
        """The step's hash ties these together. Apart, they show which field differs."""
        for path, field in step.fields.items():
            if field.kind == "exact":
                flow = [self.slots[i] for i in (step.index, *field.sources) if field.sources]
                yield field, digest("field", step.step.tool, path, field.key, flow)

    def bound_loose(self) -> Iterator[tuple[int, LooseHashes]]:
        """Each loose field's hashes, with the mask that binds them to its step and path."""
        for index, fields in self.loose.items():
            for path, hashes in fields.items():
                yield binding(self.slots[index], path), hashes

    def bound_parts(self) -> Iterator[tuple[int, frozenset[int]]]:
        """The semantic hashes of each part of each text, with the mask that binds them."""
        for mask, loose in self.bound_loose():
            for number, hashes in enumerate(loose.parts):
                yield part_mask(mask, number), hashes

    def stable_hashes(self) -> set[int]:
        hashes = {self.steps_hash(), self.order_hash(), *([SEQUENCE_MARK] if self.ordered else [])}
        for step in self.steps:
            hashes.add(step_hash(self.slots[step.index]))
            hashes.update(hashed for _, hashed in self.exact_hashes(step))
        for mask, loose in self.bound_loose():
            hashes.update(mask ^ hashed for hashed in loose.stable())
        return hashes

    def all_hashes(self) -> set[int]:
        semantic = (mask ^ hashed for mask, hashes in self.bound_parts() for hashed in hashes)
        return self.stable_hashes().union(semantic)

    def count_parts(self) -> int:
        """How many parts of texts an embedder could have hashed."""
        return sum(hashes.part_count for step in self.loose.values() for hashes in step.values())


def step_hash(slot: Slot) -> int:
    return digest("step", slot)


def binding(slot: Slot, path: Path) -> int:
    return digest("loose", slot, path)
