"""What a developer is told about the verifier's look-ahead when an action is rejected."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from spex_agents.chat.request import Request
from spex_agents.judging.references import Reference, look_ahead_messages
from spex_agents.matching.effect_signs import looks_like_a_read
from spex_agents.plans.model import Plan
from spex_agents.policy.effects import is_action
from spex_agents.policy.policy import Policy
from spex_agents.shortening import cut_short
from spex_agents.verdict import Comparison

_SHOWN_STEPS = 6
_SHOWN_CHARACTERS = 200

_RUN_READS = (
    "The verifier asked for a read that could not be answered. With run_reads, it gets the result."
)
_DECLARE_READS = (
    "The verifier called {}, which was not run. If that tool changes nothing, declare it in the"
    " policy's reads."
)


def with_look_ahead(
    comparison: Comparison,
    plan: Plan,
    reply: Any,
    reference: Reference,
    request: Request,
    policy: Policy,
) -> Comparison:
    """Adds what the verifier did instead, and what would have let it go further."""
    advice = list(comparison.advice)
    if any(result.get("source") == "unanswered" for result in look_ahead_messages(reply, "tool")):
        advice.append(_RUN_READS)
    theirs = {step.tool for step in reference.plan.steps if is_action(step, request, policy)}
    ours = {step.tool for step in plan.steps}
    if theirs.isdisjoint(ours):
        reads = (tool for tool in sorted(theirs) if looks_like_a_read(tool, request))
        advice += map(_DECLARE_READS.format, reads)
    return replace(comparison, instead=_what_it_did(reply, reference), advice=tuple(advice))


def _what_it_did(reply: Any, reference: Reference) -> str:
    steps = reference.plan.steps
    calls = "; ".join(cut_short(str(step), _SHOWN_CHARACTERS) for step in steps[:_SHOWN_STEPS])
    if len(steps) > _SHOWN_STEPS:
        calls += f"; and {len(steps) - _SHOWN_STEPS} more"
    sentence = f"The verifier proposed: {calls}." if steps else "The verifier proposed no call."
    if reference.interrupted:
        return f"{sentence} It got no further: {reference.interrupted.reason}."
    match [reply, *look_ahead_messages(reply, "assistant")][-1]:
        case {"final_answer": Mapping() as answer} if words := answer.get("content"):
            return f"{sentence} It ended with: {cut_short(str(words), _SHOWN_CHARACTERS)!r}"
    return sentence
