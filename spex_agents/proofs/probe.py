"""Scores the fields of a reference by which of their hashes a proof holds."""

from spex_agents.chat.request import Request
from spex_agents.matching.authored.comparison import AuthoredTexts, holds_keyword
from spex_agents.matching.authored.topic import above_chance
from spex_agents.matching.fields import read_fields
from spex_agents.matching.scoring import on_policy_scale
from spex_agents.matching.semantic import SemanticHasher
from spex_agents.plans.model import Plan
from spex_agents.policy.policy import Policy
from spex_agents.policy.rules import Path
from spex_agents.proofs.fingerprint import Slot, binding
from spex_agents.proofs.frozen.details import details_in
from spex_agents.proofs.frozen.reader import HashedField, HashedStep
from spex_agents.proofs.loose import (
    MAX_PARTS,
    LooseHashes,
    all_details_mark,
    detail_mark,
    other_side,
    part_count_mark,
    part_mask,
)
from spex_agents.protocol import ProofFilter


class Probe:
    """`found` gathers the hashes that were looked up and held, which explain the proof's bits.

    The scheme says what is hashed. Whether other words may pass is for `matching` to say.
    """

    def __init__(
        self, proof: ProofFilter, reference: Plan, request: Request, policy: Policy
    ) -> None:
        self.proof = proof
        self.found: set[int] = set()
        self._policy = policy
        self._authored = AuthoredTexts(request, policy)
        self._compared = {
            (step.index, field.place): (step, field)
            for step in read_fields(reference, request, policy)
            for field in step.fields.values()
        }

    def holds(self, hashed: int) -> bool:
        if is_held := hashed in self.proof:
            self.found.add(hashed)
        return is_held

    def loose_scores(
        self, step: HashedStep, loose: dict[Path, LooseHashes], slot: Slot
    ) -> list[tuple[HashedField, float]]:
        """The step's fields that have a tolerance, against those of the proof's step in `slot`."""
        scores = []
        for path, hashes in loose.items():
            field, mask = step.fields[path], binding(slot, path)
            held = {hashed for hashed in hashes.stable() if self.holds(mask ^ hashed)}
            # Texts are looked up even where they are equal, so that their bits are explained.
            if field.kind == "authored":
                estimate = self._topic_score(hashes, mask)
            elif hashes.parts and (hashes.key in held or hashes.marks <= held):
                estimate = self._jaccard(hashes.parts[0], mask)
            else:
                estimate = 0.0
            is_equal = hashes.key in held or not held.isdisjoint(hashes.cells)
            scores.append((field, 1.0 if is_equal else self._allowed(estimate, step, field, mask)))
        return scores

    def _allowed(self, estimate: float, step: HashedStep, hashed: HashedField, mask: int) -> float:
        """The estimate on the policy's scale, or 0 where no rewording of the text may pass."""
        call, field = self._compared.get((step.index, hashed.place), (None, None))
        if not (estimate and call and field and field.kind == hashed.kind):
            return 0.0
        if hashed.kind == "authored":
            known = {one for text in self._authored.known_texts(call) for one in details_in(text)}
            held = [detail for detail in known if self.holds(mask ^ detail_mark(detail))]
            is_fixed = holds_keyword(field, call) or self._authored.is_given(field, step.step.tool)
            if is_fixed or not self.holds(mask ^ all_details_mark(held)):
                return 0.0
        return on_policy_scale(estimate, field, self._policy.threshold)

    def _topic_score(self, hashes: LooseHashes, mask: int) -> float:
        counts = [n for n in range(1, MAX_PARTS + 1) if self.holds(mask ^ part_count_mark(n))]
        if not (counts and hashes.parts):
            return 0.0
        score = min(
            max(self._jaccard(ours, part_mask(mask, number)) for ours in hashes.parts)
            for number in range(max(counts))
        )
        return above_chance(score, hashes.parts[0], SemanticHasher(self._policy.embedder))

    def _jaccard(self, ours: frozenset[int], mask: int) -> float:
        """The other sides count towards the union, so a solver gains nothing by adding both."""
        rate, opposite = self.proof.false_positive_rate, other_side()

        def without_false_positives(hits: int) -> float:
            return max(0.0, (hits - rate * len(ours)) / (1 - rate))

        shared = sum(self.holds(mask ^ hashed) for hashed in ours)
        only_theirs = sum(self.holds(mask ^ opposite[hashed]) for hashed in ours)
        return without_false_positives(shared) / (len(ours) + without_false_positives(only_theirs))
