"""Plan proofs as JSON. `Verifier.verify_proof` checks one without its plan."""

from typing import Any

from spex_agents.chat.conversation import normalize_messages
from spex_agents.chat.request import Request
from spex_agents.chat.tools import Tools, normalize_tools
from spex_agents.plans.parse import parse_plan
from spex_agents.policy.policy import Policy
from spex_agents.proofs import proof as proofs
from spex_agents.protocol import InvalidProof

__all__ = ["check_proof", "prove_plan"]


def prove_plan(
    messages: Any, plan: Any, tools: Tools = None, policy: Policy | None = None
) -> dict[str, Any]:
    """The proof that `plan` was the answer to `messages`."""
    request = Request(normalize_messages(messages), normalize_tools(tools))
    return proofs.prove(parse_plan(plan, request.tools), request, policy).to_json()


def check_proof(
    messages: Any,
    plan: Any,
    proof: dict[str, Any],
    tools: Tools = None,
    policy: Policy | None = None,
) -> None:
    """Raises `InvalidProof` unless `proof` is of this plan and request, and of nothing more."""
    request = Request(normalize_messages(messages), normalize_tools(tools))
    if problem := proofs.check_proof(proof, parse_plan(plan, request.tools), request, policy):
        raise InvalidProof(problem)
