"""A vote on a solver's proof, without its plan: the paper's verifier L."""

from typing import Any

from spex_agents.chat.request import Request
from spex_agents.errors import EmbedderError
from spex_agents.judging.tally import Vote
from spex_agents.plans.parse import parse_plan
from spex_agents.policy.policy import Policy
from spex_agents.proofs.proof import compare_proof
from spex_agents.verdict import Fault


def vote_on_proof(proof: Any, reply: Any, request: Request, policy: Policy) -> Vote:
    if isinstance(reply, Fault):
        return reply
    try:
        return compare_proof(proof, parse_plan(reply, request.tools), request, policy)
    except EmbedderError as error:
        return Fault("embedder_failed", str(error))
