"""Comparing a plan with a reference, field by field."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from spex_agents.chat.request import Request
from spex_agents.chat.tools import Tools, normalize_tools
from spex_agents.matching.advice import advise
from spex_agents.matching.agreement import is_identical
from spex_agents.matching.fields import read_both
from spex_agents.matching.kinds import Field, Likeness, StepFields
from spex_agents.matching.pairing import Pairs, Steps, pair_freely, pair_in_order
from spex_agents.matching.scoring import Scorer
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan
from spex_agents.policy.effects import reason_to_skip
from spex_agents.policy.policy import DEFAULT_POLICY, Policy, has_comparator
from spex_agents.policy.rules import show_path
from spex_agents.verdict import Comparison, Difference, DifferenceKind, Verdict

_IDENTICAL = Comparison(1.0, 1.0)
_IDENTICAL_VERDICT = _IDENTICAL.verdict()


def compare(
    plan: Any, reference: Any, tools: Tools = None, policy: Policy | None = None
) -> Verdict:
    """Whether `plan` does what `reference` does. Each is a `Plan` or what `parse_plan` takes.

    Raises `PlanParseError` for an unreadable output, and `SpexError` if the embedder fails.
    """
    policy = policy or DEFAULT_POLICY
    tools = normalize_tools(tools)
    plan, reference = parse_plan(plan, tools), parse_plan(reference, tools)
    has_only_actions = not (policy.agents or policy.exempt)
    if has_only_actions and _is_identical(plan, reference, policy):
        return _IDENTICAL_VERDICT
    request = Request(tools=tools)
    if plan.steps and (unchecked := reason_to_skip(plan, request, policy)):
        return unchecked.verdict()
    compare_them = _compare_fields if has_only_actions else compare_plans
    return compare_them(plan, reference, request, policy).verdict()


def compare_plans(plan: Plan, reference: Plan, request: Request, policy: Policy) -> Comparison:
    """The paper's baseline verifier for a model's turn: the claimed plan against a recomputed one.

    Under the agent policy, `reference` holds every call that the verifier proposed, in order. Each
    action of the plan needs one of them for itself, and the rest are no fault.

    Raises `EmbedderError` if two texts differ and the embedder fails.
    """
    if _is_identical(plan, reference, policy):
        return _IDENTICAL
    return _compare_fields(plan, reference, request, policy)


def _compare_fields(plan: Plan, reference: Plan, request: Request, policy: Policy) -> Comparison:
    ours, theirs = read_both(plan, reference, request, policy)
    comparer = _Comparer(ours, theirs, request, policy)
    comparison = comparer.compare(ordered=order_counts(policy, plan.ordered or reference.ordered))
    if policy.agents and not comparison.matches:
        return replace(
            comparison, advice=advise(comparison.differences, ours + theirs, request, policy)
        )
    return comparison


def order_counts(policy: Policy, is_sequence: bool) -> bool:
    return policy.order == "strict" or (policy.order == "auto" and is_sequence)


def _is_identical(plan: Plan, reference: Plan, policy: Policy) -> bool:
    """A comparator is asked even about equal values."""
    if len(plan.steps) != len(reference.steps) or (policy.rules and has_comparator(policy)):
        return False
    return all(map(is_identical, plan.steps, reference.steps))


class _Comparer:
    def __init__(self, plan: Steps, reference: Steps, request: Request, policy: Policy) -> None:
        self._plan = plan
        self._reference = reference
        self._policy = policy
        self._scorer = Scorer(request, policy)
        # One score for each step and each field that either plan has.
        self._scores: list[float] = []
        self._on_topic: list[str] = []

    def compare(self, *, ordered: bool) -> Comparison:
        pairs = None
        if ordered:
            pairs = pair_in_order(self._plan, self._reference, self._scorer, self._policy)
        if pairs is None:
            pairs = pair_freely(self._plan, self._reference, self._scorer)
        differences = list(self._differences(pairs))
        overlap = sum(self._scores) / len(self._scores) if self._scores else 1.0
        if ordered:
            differences += self._out_of_order(pairs) or self._ahead_of_verifier(pairs)
        score = min([1.0, *self._scores, *(difference.score for difference in differences)])
        paired = tuple(pairs.items())
        if score >= self._policy.threshold:
            return Comparison(score, overlap, on_topic=tuple(self._on_topic), pairs=paired)
        reason = "the plan differs from the reference"
        return Comparison(score, overlap, tuple(differences), "mismatch", reason, pairs=paired)

    def _differences(self, pairs: Pairs) -> Iterator[Difference]:
        unpaired = {one.index: one for one in self._reference}
        for ours in self._plan:
            if ours.index in pairs:
                theirs = unpaired.pop(pairs[ours.index])
                self._scores.append(1.0)
                if ours.fields is theirs.fields and not self._policy.rules:
                    self._scores += [1.0] * len(ours.fields)
                else:
                    yield from self._field_differences(ours, theirs, pairs)
            else:
                self._scores += [0.0] * (1 + len(ours.fields))
                reason = "the reference has no such step"
                step, args = ours.index + 1, dict(ours.step.args)
                yield Difference("extra_step", step, None, ours.step.tool, None, args, None, reason)
        may_do_less = self._policy.subset or self._policy.agents
        for theirs in () if may_do_less else unpaired.values():
            self._scores += [0.0] * (1 + len(theirs.fields))
            reason = "the plan lacks a step of the reference"
            step, args = theirs.index + 1, dict(theirs.step.args)
            yield Difference("missing_step", None, step, theirs.step.tool, None, None, args, reason)

    def _field_differences(
        self, ours: StepFields, theirs: StepFields, pairs: Pairs
    ) -> Iterator[Difference]:
        for path, either in (theirs.fields | ours.fields).items():
            field, other = ours.fields.get(path), theirs.fields.get(path)
            # Most fields are plainly equal, and need no scorer.
            if (
                field
                and other
                and field.key == other.key
                and field.kind is other.kind
                and not (field.rule or field.sources or other.sources)
            ):
                self._scores.append(1.0)
                continue
            kind, (score, reason, on_topic) = self._judge(field, other, theirs, pairs)
            self._scores.append(score)
            if on_topic:
                place = show_path(either.place)
                self._on_topic.append(f"step {ours.index + 1}, {ours.step.tool}, {place}")
            if score < self._policy.threshold:
                yield Difference(
                    kind=kind,
                    step=ours.index + 1,
                    reference_step=theirs.index + 1,
                    tool=ours.step.tool,
                    field=show_path(either.place),
                    value=field.value if field else None,
                    reference=other.value if other else None,
                    reason=reason,
                    score=score,
                )

    def _judge(
        self, field: Field | None, other: Field | None, reference: StepFields, pairs: Pairs
    ) -> tuple[DifferenceKind, Likeness]:
        likeness = self._scorer.field(field, other, reference)
        if field is None or other is None:
            return "missing_field" if field is None else "extra_field", likeness
        if likeness.score and tuple(map(pairs.get, field.sources)) != other.sources:
            return "changed", Likeness(0.0, "it comes from the result of another step")
        return "changed", likeness

    def _out_of_order(self, pairs: Pairs) -> list[Difference]:
        differences, latest = [], -1
        for ours in self._plan:
            index = pairs.get(ours.index, latest)
            if index < latest:
                differences.append(_misplaced(ours, index, "the reference takes this step earlier"))
            latest = max(latest, index)
        return differences

    def _ahead_of_verifier(self, pairs: Pairs) -> list[Difference]:
        """Under a strict agent policy, the actions that skip one which the verifier takes first."""
        if not (self._policy.agents and self._policy.order == "strict"):
            return []
        taken = set(pairs.values())
        skipped = (one.index for one in self._reference if one.is_action and one.index not in taken)
        if (first := next(skipped, None)) is None:
            return []
        return [
            _misplaced(ours, pairs[ours.index], "the reference takes another action first")
            for ours in self._plan
            if ours.is_action and pairs.get(ours.index, first) > first
        ]


def _misplaced(ours: StepFields, paired_with: int, reason: str) -> Difference:
    step, tool = ours.index + 1, ours.step.tool
    return Difference("order", step, paired_with + 1, tool, None, None, None, reason)
