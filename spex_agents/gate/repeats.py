"""Whether a call is one that was made before, in another spelling."""

import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from decimal import Decimal, DecimalException
from typing import Any

from spex_agents.canonical import sha256_of
from spex_agents.chat.request import Request
from spex_agents.errors import PlanParseError
from spex_agents.judging.references import look_ahead_messages
from spex_agents.judging.retries import is_retry
from spex_agents.matching.compare import compare_plans
from spex_agents.plans.model import Plan, Step, value_to_json
from spex_agents.plans.parse import parse_whole_plan
from spex_agents.policy.effects import is_action
from spex_agents.policy.policy import Policy
from spex_agents.verdict import Verdict


def repeats(step: Step, earlier: Step, request: Request, policy: Policy) -> bool:
    """It errs towards yes, since that only ever blocks."""
    if step.tool != earlier.tool or is_alike(step, earlier):
        return step.tool == earlier.tool
    if not is_action(step, request, policy):
        return False
    if compare_plans(Plan((step,)), Plan((earlier,)), request, policy).matches:
        return True
    return is_retry(step, earlier, request, policy)


def is_alike(step: Step, other: Step) -> bool:
    """Whether they give one tool the same values. An argument that either leaves out is ignored."""
    shared = step.args.keys() & other.args.keys()
    if step.tool != other.tool or (step.args and other.args and not shared):
        return False
    return all(_bare(step.args[name]) == _bare(other.args[name]) for name in shared)


def objections(verdict: Verdict, plan: Plan) -> set[str]:
    """A digest of the plan, and of each of its values that the verdict turned down."""
    whole = sorted(sha256_of([step.tool, _bare(dict(step.args))]) for step in plan.steps)
    return {sha256_of(whole)} | {
        sha256_of([each.tool, each.field, _bare(each.value)])
        for each in verdict.differences
        if each.kind in ("changed", "extra_field", "extra_step")
    }


def unanswered_calls(reference: Any, request: Request) -> Iterator[Step]:
    """The calls in a verifier's reply for which it was given no real result."""
    results = look_ahead_messages(reference, "tool")
    answered = {m["tool_call_id"] for m in results if m.get("source") in ("conversation", "run")}
    for message in (reference, *look_ahead_messages(reference, "assistant")):
        with suppress(PlanParseError):
            steps = parse_whole_plan(message, request.tools).steps
            yield from (step for step in steps if step.call_id not in answered)


def _bare(value: Any) -> Any:
    """A value without its case, spacing and punctuation, its order, or the spelling of a number."""
    if isinstance(value, Mapping):
        return {name: _bare(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return sorted(map(_bare, value), key=repr)
    text = unicodedata.normalize("NFKC", str(value_to_json(value))).casefold()
    with suppress(DecimalException):
        return str(Decimal(text).normalize())
    return "".join(filter(str.isalnum, text)) or text
