"""Holds a plan to the policy's origin rules."""

from collections.abc import Collection, Iterator
from fnmatch import fnmatchcase

from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.matching.origins.search import parts_to_find
from spex_agents.matching.origins.sources import origins_of
from spex_agents.plans.model import Plan
from spex_agents.policy.leaves import ArgumentLeaf, leaves_of
from spex_agents.policy.origins import OriginRule, governing
from spex_agents.policy.policy import Policy
from spex_agents.policy.rules import (
    show_path,
)
from spex_agents.verdict import Difference


def origin_differences(plan: Plan, request: Request, policy: Policy) -> tuple[Difference, ...]:
    """One difference for each value that no source allowed by its origin rule has given."""
    return tuple(_broken(plan, request, policy.origin_rules)) if policy.origin_rules else ()


def _broken(plan: Plan, request: Request, rules: Collection[OriginRule]) -> Iterator[Difference]:
    schemas = tool_schemas(request.tools)
    for number, step in enumerate(plan.steps, 1):
        own = [rule for rule in rules if fnmatchcase(step.tool, rule.tool)]
        for leaf in leaves_of(step, schemas.get(step.tool, {})) if own else ():
            for rule in governing(leaf, own):
                if fault := _fault(leaf, request, rule):
                    reason = f"{fault}; it must come from {rule.show_sources()}"
                    place = number, None, step.tool, show_path(leaf.path)
                    yield Difference("origin", *place, leaf.value, None, reason)
                    break


def _fault(leaf: ArgumentLeaf, request: Request, rule: OriginRule) -> str | None:
    if not leaf.is_literal:
        return "the value is not known before the plan runs"
    if not request.messages:
        return "the conversation is not known"
    parts = parts_to_find(leaf.value)
    if not parts:
        return "such a value has no origin"
    for part in parts:
        if not any(rule.allows(o.source, o.tool) for o in origins_of(part, request.messages)):
            first = next(origins_of(part, request.messages), None)
            return f"the value came from {first}" if first else "nobody gave the value"
    return None
