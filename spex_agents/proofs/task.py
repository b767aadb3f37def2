"""A model's turn as a SPEX task, whose one state is the plan."""

from collections.abc import Callable

from spex_agents.chat.request import Request
from spex_agents.matching.compare import compare
from spex_agents.matching.policy import Policy
from spex_agents.matching.semantic import SemanticHasher
from spex_agents.plans.model import Plan
from spex_agents.proofs.fingerprint import Fingerprint
from spex_agents.proofs.lookup import look_up
from spex_agents.protocol import (
    ProofFilter,
    SingleStepTask,
    SolverProof,
    SolverRequest,
    VerifierRequest,
    VerifierResponse,
)
from spex_agents.verdict import Verdict

# An exact field has one hash, so this is the chance that a changed one passes on the proof alone.
FALSE_POSITIVE_RATE = 1e-9

_NO_PROOF = SolverProof(bloom_filter="", count_items=0)


class PlanTask(SingleStepTask[Request, Plan]):
    """One turn, as one model answered it: `answer` is what running the task gives.

    With the solver's answer, the task proves. With a verifier model's, it checks: the baseline
    compares plans, and verifier L looks in the proof.
    """

    values_per_state = None  # It depends on the plan; `look_up` bounds what a proof may hold.
    binds_positions = False  # A fingerprint binds each hash to its step and field.

    def __init__(self, request: Request, answer: Plan, policy: Policy) -> None:
        self._request = SolverRequest(solver_input=request, false_positive_rate=FALSE_POSITIVE_RATE)
        self._answer = answer
        self._policy = policy
        self._verdict: Verdict | None = None

    def prove(self) -> SolverProof:
        return self.solve(self._request).solver_proof

    def judge_plan(self, claimed: Plan) -> Verdict:
        return self._judge(self.verify_baseline, claimed, _NO_PROOF)

    def judge_proof(self, proof: SolverProof) -> Verdict:
        return self._judge(self.verify_l, Plan(), proof)

    def compute(self, task_input: Request) -> Plan:
        return self._answer

    def count_items(self, task_input: Request, output: Plan) -> None:
        return None

    def hash_state(self, state: Plan) -> set[int]:
        return self._fingerprint(state).all_hashes()

    def find_missing(
        self, task_input: Request, position: int, state: Plan, proof: ProofFilter
    ) -> Verdict | None:
        return self._evidence(look_up(self._fingerprint(state), proof, self._policy))

    def find_difference(
        self, task_input: Request, claimed: Plan, recomputed: Plan
    ) -> Verdict | None:
        return self._evidence(compare(claimed, recomputed, task_input.tools, self._policy))

    def _fingerprint(self, plan: Plan) -> Fingerprint:
        tools = self._request.solver_input.tools
        return Fingerprint(plan, tools, self._policy, SemanticHasher(self._policy.embedder))

    def _evidence(self, verdict: Verdict) -> Verdict | None:
        # The protocol keeps no evidence of a pass, but its score is wanted.
        self._verdict = verdict
        return None if verdict.verified else verdict

    def _judge(
        self,
        verify: Callable[[VerifierRequest[Request, Plan]], VerifierResponse],
        claimed: Plan,
        proof: SolverProof,
    ) -> Verdict:
        self._verdict = None
        response = verify(
            VerifierRequest(solver_request=self._request, solver_output=claimed, solver_proof=proof)
        )
        return bad_proof(response.evidence) if self._verdict is None else self._verdict


def bad_proof(reason: str) -> Verdict:
    return Verdict("rejected", 0.0, cause="bad_proof", reason=reason)
