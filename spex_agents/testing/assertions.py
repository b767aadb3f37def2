"""Assertions for pytest, or any test runner, that print how a plan differs."""

from typing import Any

from spex_agents.chat.tools import Tools, normalize_tools
from spex_agents.errors import PlanParseError
from spex_agents.matching.compare import compare
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan
from spex_agents.policy.policy import Policy
from spex_agents.replay.excerpts import diff_lines, shortened
from spex_agents.verdict import Verdict, printable


def assert_verified(verdict: Verdict) -> None:
    """Fails unless the status is "verified". A skipped or unverified plan fails too."""
    __tracebackhide__ = True
    if not verdict.verified:
        raise AssertionError("\n".join(_describe(verdict)))


def assert_plan_matches(
    plan: Any, reference: Any, tools: Tools = None, policy: Policy | None = None
) -> None:
    """Fails unless `compare` verifies the plan. An unreadable plan fails with the cause."""
    __tracebackhide__ = True
    tools = normalize_tools(tools)
    expected = parse_plan(reference, tools)
    try:
        actual = parse_plan(plan, tools)
    except PlanParseError as error:
        raise AssertionError(f"the plan cannot be read: {printable(str(error))}") from None
    verdict = compare(actual, expected, tools, policy)
    if not verdict.verified:
        lines = [*_describe(verdict), *_listing("plan", actual), *_listing("reference", expected)]
        raise AssertionError("\n".join(lines))


def _describe(verdict: Verdict) -> list[str]:
    return [verdict.explain().partition("\n")[0], *map("".join, diff_lines(verdict))]


def _listing(title: str, plan: Plan) -> list[str]:
    steps = [f"  {number}. {shortened(str(step))}" for number, step in enumerate(plan.steps, 1)]
    return [f"{title}:", *(steps or ["  no calls"])]
