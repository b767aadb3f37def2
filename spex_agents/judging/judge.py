"""The verdict on a plan. The gate, `Verifier.verify` and replay all get it from `judge`.

In the paper's terms, a model's turn is a task with one state, the plan. A reference is that state
computed again, and comparing the two is the baseline verifier. See `proofs.task.PlanTask`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from spex_agents.chat.request import Request
from spex_agents.errors import EmbedderError, InputError, PlanParseError
from spex_agents.judging.explain import with_look_ahead
from spex_agents.judging.references import read_reference
from spex_agents.judging.referral import Referral, Referrer
from spex_agents.judging.tally import Vote, majority, tally
from spex_agents.matching.compare import compare_plans
from spex_agents.matching.origins import origin_differences
from spex_agents.matching.origins.rules import OUT_OF_TIME
from spex_agents.plans.model import Plan
from spex_agents.policy.effects import is_action, reason_to_skip
from spex_agents.policy.policy import Policy
from spex_agents.verdict import NO_REFERENCE, Comparison, Fault, Ruling, Unchecked, Verdict


def judge(
    plan: Plan,
    references: Sequence[Any] | Unchecked,
    request: Request,
    policy: Policy,
    *,
    quorum: int | None = None,
    proof: dict[str, Any] | None = None,
    referee: bool = False,
    ruling: Ruling | None = None,
) -> Verdict:
    """Asks no model, runs no tool and keeps no state.

    Args:
        references: For each verifier model, its reply or the `Fault` that it met. Or else why no
            model was asked.
        quorum: How many must agree. By default, more than half.
        proof: If given, it must be the proof of this plan and request.
        referee: Whether there is a referee. Then a plan that is due a `ruling` passes only with it.
    """
    if proof is not None and (problem := _proof_problem(proof, plan, request, policy)):
        return Comparison(0.0, cause="bad_proof", reason=problem).verdict()
    has_ruling = ruling is not None and ruling.plan_sha256 == plan.sha256
    heard = hear(
        plan, references, request, policy, quorum=quorum, referee=referee, has_ruling=has_ruling
    )
    return heard.verdict(ruling) if isinstance(heard, Referral) else heard


def hear(
    plan: Plan,
    references: Sequence[Any] | Unchecked,
    request: Request,
    policy: Policy,
    *,
    quorum: int | None,
    referee: bool,
    has_ruling: bool = False,
) -> Verdict | Referral:
    """`judge` up to the ruling: the verdict, or else what the referee must rule on."""
    if (settled := verdict_without_references(plan, request, policy)) is not None:
        return settled
    if isinstance(references, Unchecked):
        return references.verdict()
    votes = [vote(plan, reference, request, policy) for reference in references]
    verdict = verdict_from(votes, references, quorum)
    if not (referee and plan.steps and votes):
        return verdict
    referrer = Referrer(plan, request, policy)
    needed = quorum or majority(len(votes))
    return referrer.refer(verdict, references, votes, needed, has_ruling=has_ruling)


def verdict_without_references(plan: Plan, request: Request, policy: Policy) -> Verdict | None:
    """The verdict, if the policy alone settles it. Then no model needs to be asked."""
    if differences := origin_differences(plan, request, policy):
        if differences[0].reason == OUT_OF_TIME:
            return Fault("timeout", OUT_OF_TIME).verdict()
        reason = "a value comes from a source that the policy does not allow"
        return Comparison(0.0, None, differences, "wrong_origin", reason).verdict()
    if plan.steps and (unchecked := reason_to_skip(plan, request, policy)):
        return unchecked.verdict()
    return None


def vote(plan: Plan, reply: Any, request: Request, policy: Policy) -> Vote:
    """What one verifier model's reply says of the plan."""
    if isinstance(reply, Fault):
        return reply
    try:
        reference = read_reference(reply, plan, request, policy)
        comparison = compare_plans(plan, reference.plan, request, policy)
    except PlanParseError as error:
        return Fault("unreadable_reply", f"a reference cannot be read: {error}")
    except EmbedderError as error:
        return Fault("embedder_failed", str(error))
    if comparison.matches or not policy.agents:
        return comparison
    has_acted = any(is_action(step, request, policy) for step in reference.plan.steps)
    if reference.interrupted and not has_acted:
        return reference.interrupted  # It was stopped before any action, so it has not disagreed.
    return with_look_ahead(comparison, plan, reply, reference, request, policy)


def verdict_from(votes: Sequence[Vote], references: Sequence[Any], quorum: int | None) -> Verdict:
    if not votes:
        return NO_REFERENCE.verdict()
    if quorum is None:
        quorum = majority(len(votes))
    if type(quorum) is not int or quorum < 1:
        raise InputError(f"quorum: expected a whole number of at least 1, got {quorum!r}")
    replies = tuple(reply for reply in references if not isinstance(reply, Fault))
    if len(votes) == quorum == 1 and isinstance(votes[0], Comparison):
        return votes[0].verdict(replies)  # The commonest case needs no count.
    return replace(tally(votes, quorum), references=replies)


def _proof_problem(
    proof: dict[str, Any], plan: Plan, request: Request, policy: Policy
) -> str | None:
    from spex_agents.proofs.proof import check_proof  # It loads pydantic and NumPy.

    return check_proof(proof, plan, request, policy)
