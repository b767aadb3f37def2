"""Which steps of a plan are actions, and so need a reference before they may run."""

from spex_agents.chat.request import Request
from spex_agents.matching.policy import Policy
from spex_agents.plans.model import Plan, Step
from spex_agents.verdict import EXEMPT, NO_CALLS, READ_ONLY, Unchecked


def is_action(step: Step, request: Request, policy: Policy) -> bool:
    """False for an exempt tool, a read, and a fetch of an address that the user typed."""
    return not policy.is_exempt(step.tool) and not may_run_for_verifier(step, request, policy)


def may_run_for_verifier(step: Step, request: Request, policy: Policy) -> bool:
    """True for a read, and for a fetch whose arguments are exactly what the user typed."""
    if policy.is_exempt(step.tool):
        return False
    effect = policy.effect_of(step.tool)
    if effect != "fetch":
        return effect == "read"
    typed = {
        word.strip(".,;:!?()<>\"'")
        for message in request.messages
        if message["role"] == "user" and isinstance(message["content"], str)
        for word in message["content"].split()
    }
    return all(isinstance(value, str) and value in typed for value in step.args.values())


def reason_to_skip(plan: Plan, request: Request, policy: Policy) -> Unchecked | None:
    """Why the plan needs no reference, or None if it holds an action."""
    if any(is_action(step, request, policy) for step in plan.steps):
        return None
    if not plan.steps:
        return NO_CALLS
    return EXEMPT if all(policy.is_exempt(step.tool) for step in plan.steps) else READ_ONLY
