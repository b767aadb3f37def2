"""Looking a reference plan up in a solver's proof, without the solver's plan."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

from spex_agents.matching.compare import order_counts
from spex_agents.matching.pairing import best_assignment
from spex_agents.matching.semantic import HYPERPLANE_COUNT
from spex_agents.policy.policy import Policy
from spex_agents.policy.rules import show_path
from spex_agents.proofs.fingerprint import SEQUENCE_MARK, Fingerprint, Slot, step_hash
from spex_agents.proofs.frozen.reader import HashedField, HashedStep
from spex_agents.proofs.probe import Probe
from spex_agents.verdict import Comparison, Difference

# What an honest solver's loose field may hold that the verifier's does not: HashArray's cells.
_SPARE_HASHES_PER_FIELD = 43


def look_up(
    reference: Fingerprint, probe: Probe, policy: Policy, *, has_semantic_hashes: bool
) -> Comparison:
    return _Lookup(reference, probe, policy).compare(has_semantic_hashes)


def bad_proof(reason: str) -> Comparison:
    return Comparison(0.0, cause="bad_proof", reason=reason)


class _Lookup:
    def __init__(self, reference: Fingerprint, probe: Probe, policy: Policy) -> None:
        self._probe = probe
        self._policy = policy
        self._steps = {step.index: step for step in reference.steps}
        self._loose_scores = cache(
            lambda index, slot: probe.loose_scores(self._steps[index], reference.loose[index], slot)
        )
        self._reference = self._steps_in_proof(reference) if policy.agents else reference
        # Swapping two steps could swap the results that a third one uses.
        has_flow = any(f.sources for step in self._reference.steps for f in step.fields.values())
        is_sequence = probe.holds(SEQUENCE_MARK) or reference.ordered
        self._ordered = has_flow or order_counts(policy, is_sequence)

    def compare(self, has_semantic_hashes: bool) -> Comparison:
        reference, holds = self._reference, self._probe.holds
        slots = reference.slots if self._ordered else self._assign()
        scored = [
            (step, field, score)
            for step in reference.steps
            for field, score in self._scores(step, slots[step.index])
        ]
        score = min((score for *_, score in scored), default=1.0)
        in_order = holds(reference.order_hash())
        if score < self._policy.threshold:
            failed = (one for one in scored if one[2] < self._policy.threshold)
            differences = tuple(_difference(*one) for one in failed)
            return _mismatch("the proof lacks part of the reference", score, differences)
        if not holds(reference.steps_hash()):
            return _mismatch("the proof is of a plan with more steps than the reference")
        if self._ordered and not in_order:
            return _mismatch("the proof is of the same steps in another order")
        spare = 1 + _SPARE_HASHES_PER_FIELD * sum(map(len, reference.loose.values()))
        spare += HYPERPLANE_COUNT * self._count_unread_prose() if has_semantic_hashes else 0
        proof = self._probe.proof
        if proof.unexplained_bits(self._probe.found) > spare * proof.hash_count:
            return bad_proof("the proof holds other plans")
        on_topic = tuple(
            f"step {step.index + 1}, {step.step.tool}, {show_path(field.place)}"
            for step, field, score in scored
            if field and field.kind == "authored" and score < 1
        )
        return Comparison(score, on_topic=on_topic)

    def _steps_in_proof(self, reference: Fingerprint) -> Fingerprint:
        """Drops the actions that only the verifier proposed.

        A proof with none of them shows no work, so it is held against them all.
        """
        slots: dict[int, Slot] = {}
        for identity, group in _by_identity(reference).items():
            taken = [n for n in range(len(group)) if self._probe.holds(step_hash((identity, n)))]
            if self._policy.order == "strict":
                group = group[: len(taken)]
            slots |= self._pair(group, [(identity, number) for number in taken])
        sources = {
            i for index in slots for f in self._steps[index].fields.values() for i in f.sources
        }
        if self._policy.order == "strict":
            last = max(slots, default=0)
            sources.update(i for i, step in self._steps.items() if step.is_action and i < last)
        return reference.only(slots) if slots and sources <= slots.keys() else reference

    def _assign(self) -> dict[int, Slot]:
        """Each step's slot. Steps of one identity may trade slots."""
        slots: dict[int, Slot] = {}
        for group in _by_identity(self._reference).values():
            slots |= self._pair(group, [self._reference.slots[index] for index in group])
        return slots

    def _pair(self, group: list[int], slots: list[Slot]) -> dict[int, Slot]:
        """A step of the group for each slot. There are no more slots than steps."""

        def lowest(number: int, index: int) -> float:
            return min((s for _, s in self._loose_scores(index, slots[number])), default=1.0)

        numbers = range(len(slots))
        in_place = {n: group[n] for n in numbers if lowest(n, group[n]) == 1}
        paired = best_assignment(numbers, group, lowest, perfect=in_place)
        # A slot without a step must not borrow one that another slot has taken.
        unused = iter(sorted(set(group) - set(paired.values())))
        return {paired[n] if n in paired else next(unused): slots[n] for n in numbers}

    def _scores(self, step: HashedStep, slot: Slot) -> Iterator[tuple[HashedField | None, float]]:
        holds = self._probe.holds
        exact = [(f, float(holds(hashed))) for f, hashed in self._reference.exact_hashes(step)]
        yield from exact
        if holds(step_hash(self._reference.slots[step.index])):
            yield from self._loose_scores(step.index, slot)
        elif all(score for _, score in exact):
            yield None, 0.0

    def _count_unread_prose(self) -> int:
        """Texts that we did not embed; the solver's spelling of them may have been readable."""
        return sum(
            self._steps[index].fields[path].kind == "prose" and not hashes.parts
            for index, fields in self._reference.loose.items()
            for path, hashes in fields.items()
        )


def _by_identity(reference: Fingerprint) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for step in reference.steps:
        groups[step.identity].append(step.index)
    return groups


def _difference(step: HashedStep, field: HashedField | None, score: float) -> Difference:
    number, tool = step.index + 1, step.step.tool
    if field is None:
        args = dict(step.step.args)
        return Difference("missing_step", None, number, tool, None, None, args, "not in the proof")
    place, reason = show_path(field.place), "the proof lacks this value"
    return Difference("missing_field", None, number, tool, place, None, field.value, reason, score)


def _mismatch(
    reason: str, score: float = 0.0, differences: tuple[Difference, ...] = ()
) -> Comparison:
    return Comparison(score, differences=differences, cause="mismatch", reason=reason)
