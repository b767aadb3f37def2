"""Holds a plan to the policy's origin rules."""

from collections.abc import Iterator
from typing import NamedTuple

from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.matching.origins.search import Sought, Wanted, parts_to_find
from spex_agents.matching.origins.sources import confirmed_texts, origins_of_each
from spex_agents.plans.model import Plan
from spex_agents.policy.leaves import ArgumentLeaf, leaves_of
from spex_agents.policy.origins import OriginRule, governing
from spex_agents.policy.policy import Policy
from spex_agents.policy.rules import show_path
from spex_agents.verdict import Difference

OUT_OF_TIME = "the deadline passed before the value's origin was found"


class _RuledValue(NamedTuple):
    step: int
    tool: str
    leaf: ArgumentLeaf
    rule: OriginRule
    parts: list[Sought]


def origin_differences(plan: Plan, request: Request, policy: Policy) -> tuple[Difference, ...]:
    """One difference for each value that no source allowed by its origin rule has given.

    If the deadline passes first, there is only one, and its reason is `OUT_OF_TIME`.
    """
    values = list(_ruled_values(plan, request, policy)) if policy.origin_rules else []
    if not values:
        return ()
    try:
        faults = _faults({part: one.rule for one in values for part in one.parts}, request)
    except TimeoutError:
        return (_difference(values[0], OUT_OF_TIME),)
    broken: dict[object, Difference] = {}
    for one in values:
        if fault := _fault(one, faults, request):
            reason = f"{fault}; it must come from {one.rule.show_sources()}"
            broken.setdefault((one.step, one.leaf.path, one.leaf.is_key), _difference(one, reason))
    return tuple(broken.values())


def _ruled_values(plan: Plan, request: Request, policy: Policy) -> Iterator[_RuledValue]:
    schemas = tool_schemas(request.tools)
    for number, step in enumerate(plan.steps, 1):
        own = [rule for rule in policy.origin_rules if rule.covers(step.tool)]
        known: dict[object, list[Sought]] = {}  # A value that is repeated is looked for once.
        for leaf in leaves_of(step, schemas.get(step.tool, {})) if own else ():
            for rule in governing(leaf, own):
                if (key := (rule, repr(leaf.value))) not in known:
                    known[key] = parts_to_find(leaf.value)
                yield _RuledValue(number, step.tool, leaf, rule, known[key])


def _faults(rules: dict[Sought, OriginRule], request: Request) -> dict[Sought, str]:
    """For each value that its rule does not allow, where it came from."""
    wanted = Wanted(rules)
    first: dict[Sought, str] = {}
    if any(rule.allows("confirmed") for rule in rules.values()):
        for question in confirmed_texts(request.messages):
            for part in wanted.found_in(question):
                if rules[part].allows("confirmed"):
                    del wanted.left[part]
    for part, origin in origins_of_each(wanted, request.messages):
        if rules[part].allows(origin.source, origin.tool):
            del wanted.left[part]
        else:
            first.setdefault(part, f"the value came from {origin}")
    return {part: first.get(part, "nobody gave the value") for part in wanted.left}


def _fault(value: _RuledValue, faults: dict[Sought, str], request: Request) -> str | None:
    if not value.leaf.is_literal:
        return "the value is not known before the plan runs"
    if not request.messages:
        return "the conversation is not known"
    if not value.parts:
        return "such a value has no origin"
    return next((faults[part] for part in value.parts if part in faults), None)


def _difference(value: _RuledValue, reason: str) -> Difference:
    field = show_path(value.leaf.path)
    return Difference("origin", value.step, None, value.tool, field, value.leaf.value, None, reason)
