"""Detects when a verifier's later call only repeats an action that it has already proposed.

The verifier's actions never run, so it may propose one again, perhaps reworded. Counting both
calls would approve a double payment.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property

from spex_agents.chat.request import Request
from spex_agents.matching.compare import compare_plans
from spex_agents.matching.fields import read_fields
from spex_agents.matching.kinds import Kind, StepFields
from spex_agents.plans.model import Plan, Step
from spex_agents.policy.policy import Policy

_is_an_amount = re.compile(r"\D{0,4}\d[\d.,' ]*\D{0,4}").fullmatch


class Retries:
    """The actions of earlier rounds, indexed so that a call is compared only with its like."""

    def __init__(self, plan: Plan, request: Request, policy: Policy) -> None:
        self._plan = plan
        self._request = request
        self._policy = policy
        self._by_facts: defaultdict[Hashable, list[Step]] = defaultdict(list)
        self._by_shape: defaultdict[Hashable, list[Step]] = defaultdict(list)

    def add(self, steps: Iterable[Step]) -> None:
        for action in self._actions(steps):
            self._by_facts[_facts(action)].append(action.step)
            self._by_shape[action.shape].append(action.step)

    def is_retry(self, step: Step) -> bool:
        return any(map(self._repeats, self._actions([step])))

    def _repeats(self, action: StepFields) -> bool:
        step, same_facts = action.step, self._by_facts[_facts(action)]
        if step in same_facts:
            return True
        alike = (other for other in self._by_shape[action.shape] if other not in same_facts)
        first_tries = same_facts + [other for other in alike if self._matches(step, other)]
        planned = self._planned[action.shape] if first_tries else []
        if not first_tries or (planned.count(step) == 1 and step not in first_tries):
            return False  # A new action, or a rewording that the solver's plan has exactly once.
        if _holds_a_number(dict(step.args)):
            return True  # It repeats a number, which may be an amount, so ignore the wording.
        # A second message to one person is a new action if a step of the plan matches it alone.
        return not any(
            self._matches(each, step) and not any(self._matches(each, one) for one in first_tries)
            for each in planned
        )

    @cached_property
    def _planned(self) -> defaultdict[Hashable, list[Step]]:
        by_shape: defaultdict[Hashable, list[Step]] = defaultdict(list)
        for action in self._actions(self._plan.steps):
            by_shape[action.shape].append(action.step)
        return by_shape

    def _actions(self, steps: Iterable[Step]) -> Iterable[StepFields]:
        """Each is read alone, as `_matches` reads it."""
        for step in steps:
            yield from read_fields(Plan((step,)), self._request, self._policy)

    def _matches(self, planned: Step, reference: Step) -> bool:
        ours, theirs = Plan((planned,)), Plan((reference,))
        return compare_plans(ours, theirs, self._request, self._policy).matches


def _facts(action: StepFields) -> Hashable:
    """An action's tool, and all its fields but its free text."""
    facts = frozenset(
        (path, field.key)
        for path, field in action.fields.items()
        if field.kind not in (Kind.AUTHORED, Kind.PROSE)
    )
    return action.step.tool, facts


def _holds_a_number(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_holds_a_number, value.values() if isinstance(value, dict) else value))
    return bool(_is_an_amount(value)) if isinstance(value, str) else type(value) in (int, float)
