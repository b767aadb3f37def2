"""Looking a reference plan up in a solver's proof, without the solver's plan."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

from spex_agents.matching.assignment import best_assignment
from spex_agents.matching.compare import order_counts
from spex_agents.matching.fields import Field, StepFields
from spex_agents.matching.policy import Policy
from spex_agents.matching.rules import show_path
from spex_agents.matching.scoring import on_policy_scale
from spex_agents.proofs.fingerprint import (
    SEQUENCE_MARK,
    Fingerprint,
    LooseHashes,
    binding,
    other_side,
)
from spex_agents.protocol._proof import ProofFilter
from spex_agents.verdict import Difference, Verdict

# What an honest solver's loose field may hold that the verifier's does not: HashArray's cells.
_SPARE_HASHES_PER_FIELD = 43


def look_up(reference: Fingerprint, proof: ProofFilter, policy: Policy) -> Verdict:
    return _Lookup(reference, proof, policy).verdict()


class _Lookup:
    def __init__(self, reference: Fingerprint, proof: ProofFilter, policy: Policy) -> None:
        self._reference = reference
        self._proof = proof
        self._policy = policy
        self._fields = {step.index: step.fields for step in reference.steps}
        self._found: set[int] = set()
        # Swapping two steps could swap the results that a third one uses.
        has_flow = any(f.sources for step in reference.steps for f in step.fields.values())
        is_sequence = self._holds(SEQUENCE_MARK) or reference.ordered
        self._ordered = has_flow or order_counts(policy, is_sequence)
        self._loose_scores = cache(self._score_loose_fields)

    def verdict(self) -> Verdict:
        places = self._assign()
        scored = [
            (step, field, score)
            for step in self._reference.steps
            for field, score in self._scores(step, places.get(step.index, step.index))
        ]
        score = min((score for *_, score in scored), default=1.0)
        in_order = self._holds(self._reference.order_hash())
        if score < self._policy.threshold:
            failed = (one for one in scored if one[2] < self._policy.threshold)
            differences = tuple(_difference(*one) for one in failed)
            return _mismatch("the proof lacks part of the reference", score, differences)
        if not self._holds(self._reference.steps_hash()):
            return _mismatch("the proof is of a plan with more steps than the reference")
        if self._ordered and not in_order:
            return _mismatch("the proof is of the same steps in another order")
        spare = 1 + _SPARE_HASHES_PER_FIELD * sum(map(len, self._reference.loose.values()))
        spare += len(other_side()) // 2 * self._count_unread_prose()
        if self._proof.unexplained_bits(self._found) > spare * self._proof.hash_count:
            return Verdict("rejected", 0.0, cause="bad_proof", reason="the proof holds other plans")
        return Verdict("verified", score)

    def _assign(self) -> dict[int, int]:
        """For each step, the step whose slot it takes. Steps of one identity may trade slots."""
        groups = defaultdict(list)
        for step in () if self._ordered else self._reference.steps:
            groups[step.identity].append(step.index)
        places: dict[int, int] = {}
        for group in groups.values():
            in_place = {index: index for index in group if self._lowest(index, index) == 1}
            assigned = best_assignment(group, group, self._lowest, perfect=in_place)
            # A step without a slot must not borrow one that another step has taken.
            unused = iter(sorted(set(group) - set(assigned.values())))
            places |= {
                index: assigned[index] if index in assigned else next(unused) for index in group
            }
        return places

    def _scores(self, step: StepFields, place: int) -> Iterator[tuple[Field | None, float]]:
        exact = [
            (f, float(self._holds(hashed))) for f, hashed in self._reference.exact_hashes(step)
        ]
        yield from exact
        if self._holds(self._reference.step_hash(step)):
            yield from self._loose_scores(step.index, place)
        elif all(score for _, score in exact):
            yield None, 0.0

    def _lowest(self, index: int, place: int) -> float:
        return min((score for _, score in self._loose_scores(index, place)), default=1.0)

    def _score_loose_fields(self, index: int, place: int) -> list[tuple[Field, float]]:
        fields = self._fields[index]
        scores = []
        for path, hashes in self._reference.loose[index].items():
            score = self._score_loose(hashes, binding(self._reference.slots[place], path))
            field = fields[path]
            scores.append((field, on_policy_scale(score, field.rule, self._policy.threshold)))
        return scores

    def _score_loose(self, hashes: LooseHashes, mask: int) -> float:
        held = {hashed for hashed in hashes.stable() if self._holds(mask ^ hashed)}
        is_equal = hashes.key in held or not held.isdisjoint(hashes.cells)
        if hashes.semantic and (is_equal or hashes.anchors in held):
            estimate = self._jaccard(hashes.semantic, mask)
            return 1.0 if is_equal else estimate
        return float(is_equal)

    def _jaccard(self, ours: frozenset[int], mask: int) -> float:
        """The other sides count towards the union, so a solver gains nothing by adding both."""
        rate, opposite = self._proof.false_positive_rate, other_side()

        def without_false_positives(hits: int) -> float:
            return max(0.0, (hits - rate * len(ours)) / (1 - rate))

        shared = sum(self._holds(mask ^ hashed) for hashed in ours)
        only_theirs = sum(self._holds(mask ^ opposite[hashed]) for hashed in ours)
        return without_false_positives(shared) / (len(ours) + without_false_positives(only_theirs))

    def _count_unread_prose(self) -> int:
        """Texts that we did not embed; the solver's spelling of them may have been readable."""
        loose = self._reference.bound_loose()
        return sum(hashes.anchors is not None and not hashes.semantic for _, hashes in loose)

    def _holds(self, hashed: int) -> bool:
        if is_held := hashed in self._proof:
            self._found.add(hashed)
        return is_held


def _difference(step: StepFields, field: Field | None, score: float) -> Difference:
    number, tool = step.index + 1, step.step.tool
    if field is None:
        args = dict(step.step.args)
        return Difference("missing_step", None, number, tool, None, None, args, "not in the proof")
    place, reason = show_path(field.place), "the proof lacks this value"
    return Difference("missing_field", None, number, tool, place, None, field.value, reason, score)


def _mismatch(reason: str, score: float = 0.0, differences: tuple[Difference, ...] = ()) -> Verdict:
    return Verdict("rejected", score, differences, cause="mismatch", reason=reason)
