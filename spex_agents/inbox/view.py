"""A review as the inbox shows it. Every value is text already, and no call is cut."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from spex_agents.gate.store import Review
from spex_agents.inbox.edits import editable_fields
from spex_agents.matching.origins import invented
from spex_agents.plans.model import Plan, Step
from spex_agents.replay.excerpts import last_user_index, shortened
from spex_agents.replay.reports.html.messages import conversation
from spex_agents.replay.reports.html.steps import (
    PLAN,
    REFERENCE,
    StepViewer,
    origin_labels,
    verdict_view,
)
from spex_agents.replay.reports.html.text import prose, visible
from spex_agents.replay.reports.html.turn import round_views
from spex_agents.verdict import Verdict

# Greek or Cyrillic beside Latin, as in an address that only looks like a known one.
_MIXED_ALPHABETS = re.compile("[A-Za-z][\u0370-\u052f]|[\u0370-\u052f][A-Za-z]")
_CAUSES = {
    "over_limit": "It is over a limit.",
    "mismatch": "The verifier would have done something else.",
    "wrong_origin": "A value comes from a source that is not trusted for it.",
    "refused": "The referee refused it.",
}


def review_view(review: Review) -> dict[str, Any]:
    """One that has ended has no conversation, so only its `outcome` is of use."""
    messages, plan, verdict = review.request.messages, Plan(review.steps), review.verdict
    return {
        **outcome_view(review),
        "title": visible(", ".join(dict.fromkeys(step.tool for step in plan.steps))),
        "facts": [review.thread and shortened(f"thread {review.thread}"), f"review {review.id}"],
        "secondsLeft": (review.expires - datetime.now(UTC)).total_seconds(),
        "messages": [said.to_json() for said in conversation(messages)],
        "asked": last_user_index(messages),
        "why": why_stopped(verdict),
        "warnings": _warnings(plan),
        "turn": _turn_view(review, plan),
        "editable": [*map(editable_fields, plan.steps)],
    }


def outcome_view(review: Review) -> dict[str, Any]:
    return {
        "id": review.id,
        "state": review.state,
        "by": review.by and shortened(review.by),
        "note": review.note and prose(review.note),
        "stoppedBecause": review.stopped_because and visible(review.stopped_because),
    }


def why_stopped(verdict: Verdict) -> str:
    unchecked = "It could not be checked." if verdict.status != "rejected" else "It was rejected."
    return _CAUSES.get(verdict.cause or "", unchecked)


def _turn_view(review: Review, plan: Plan) -> dict[str, Any]:
    verdict, request = review.verdict, review.request
    origins = origin_labels(plan, request, invented(plan, request)) if request.messages else {}
    # Of several replies, the verdict does not say which its differences come from.
    replies = verdict.references if len(verdict.references) == 1 else ()
    return verdict_view(verdict) | {
        "advice": [],  # It is about the policy, which is not this reader's to change.
        "plan": StepViewer(verdict.differences, PLAN, origins, whole=True).views(plan),
        "reference": _verifier_values(verdict),
        "proposedNothing": bool(replies),  # Unless its rounds hold a call.
        "rounds": [view for reply in replies for view in round_views(reply, request.tools)],
    }


def _verifier_values(verdict: Verdict) -> list[dict[str, Any]]:
    """From the differences, since reading the verifier's whole plan needs the gate's policy."""
    changed = [d for d in verdict.differences if d.kind in ("changed", "missing_field") and d.field]
    views = []
    for number in dict.fromkeys(difference.reference_step for difference in changed):
        own = [replace(d, reference_step=1) for d in changed if d.reference_step == number]
        step = Step(own[0].tool, {str(d.field): d.reference for d in own})
        views += StepViewer(own, REFERENCE, {}, whole=True).views(Plan((step,)))
    return views


def _warnings(plan: Plan) -> list[str]:
    return [
        visible(
            f"{step.tool}, {name}: a word mixes alphabets, so it may not be what it looks like."
        )
        for step in plan.steps
        for name, value in step.args.items()
        if _MIXED_ALPHABETS.search(str(value))
    ]
