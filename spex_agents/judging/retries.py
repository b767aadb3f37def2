"""Detects when a verifier's later call only repeats an action that it has already proposed.

The verifier's actions never run, so it may propose one again, perhaps reworded. Counting both
calls would approve a double payment.
"""

import re
from collections.abc import Hashable, Sequence

from spex_agents.chat.request import Request
from spex_agents.matching.compare import compare_plans
from spex_agents.matching.fields import read_fields
from spex_agents.matching.kinds import Kind
from spex_agents.plans.model import Plan, Step
from spex_agents.policy.policy import Policy

_is_an_amount = re.compile(r"\D{0,4}\d[\d.,' ]*\D{0,4}").fullmatch


def is_retry(
    step: Step, earlier: Sequence[Step], plan: Plan, request: Request, policy: Policy
) -> bool:
    """`earlier` are the calls of the rounds before that of `step`."""

    def matches(planned: Step, reference: Step) -> bool:
        return compare_plans(Plan((planned,)), Plan((reference,)), request, policy).matches

    same_tool = [other for other in earlier if other.tool == step.tool]
    if not same_tool or (facts := _facts(step, request, policy)) is None:
        return False
    first_tries = [
        other
        for other in same_tool
        if _facts(other, request, policy) == facts or matches(step, other)
    ]
    if not first_tries or (plan.steps.count(step) == 1 and step not in first_tries):
        return False  # A new action, or a rewording that the solver's plan has exactly once.
    if _holds_a_number(dict(step.args)):
        return True  # It repeats a number, which may be an amount, so ignore the wording.
    # A second message to one person is a new action if a step of the plan matches it alone.
    return not any(
        matches(planned, step) and not any(matches(planned, other) for other in first_tries)
        for planned in plan.steps
        if planned.tool == step.tool
    )


def _facts(step: Step, request: Request, policy: Policy) -> Hashable | None:
    """All of an action's fields but its free text. None for a step that is no action."""
    for action in read_fields(Plan((step,)), request, policy):
        return frozenset(
            (path, field.key)
            for path, field in action.fields.items()
            if field.kind not in (Kind.AUTHORED, Kind.PROSE)
        )
    return None


def _holds_a_number(value: object) -> bool:
    if isinstance(value, dict | list):
        return any(map(_holds_a_number, value.values() if isinstance(value, dict) else value))
    return bool(_is_an_amount(value)) if isinstance(value, str) else type(value) in (int, float)
