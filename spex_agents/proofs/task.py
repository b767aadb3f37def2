"""A model's turn as a SPEX task, whose one state is the plan."""

from spex_agents.chat.request import Request
from spex_agents.matching.compare import compare_plans
from spex_agents.matching.semantic import SemanticHasher
from spex_agents.plans.model import Plan
from spex_agents.policy.policy import Policy
from spex_agents.proofs.fingerprint import SCHEME, Fingerprint
from spex_agents.proofs.lookup import bad_proof, look_up
from spex_agents.proofs.probe import Probe
from spex_agents.protocol import (
    ProofFilter,
    SingleStepTask,
    SolverProof,
    SolverRequest,
    VerifierRequest,
)
from spex_agents.verdict import Comparison

# An exact field has one hash, so this is the chance that a changed one passes on the proof alone.
FALSE_POSITIVE_RATE = 1e-9


class PlanTask(SingleStepTask[Request, Plan]):
    """One turn, as one model answered it: `answer` is what running the task gives.

    With the solver's answer, the task proves. With a verifier model's, it checks: verifier L looks
    in the proof, and the baseline is `compare_plans`, which the judge calls directly.
    """

    values_per_state = None  # It depends on the plan; `look_up` bounds what a proof may hold.
    binds_positions = False  # A fingerprint binds each hash to its step and field.

    def __init__(
        self,
        request: Request,
        answer: Plan,
        policy: Policy,
        *,
        scheme: int = SCHEME,
        semantic: bool = True,
    ) -> None:
        """Without `semantic`, no text is embedded, and only equal texts match."""
        self._request = SolverRequest(solver_input=request, false_positive_rate=FALSE_POSITIVE_RATE)
        self._answer = answer
        self._policy = policy
        self._scheme = scheme
        self._hasher = SemanticHasher(policy.embedder) if semantic else None
        self._comparison: Comparison | None = None

    def prove(self) -> SolverProof:
        return self.solve(self._request).solver_proof

    def judge_proof(self, proof: SolverProof) -> Comparison:
        self._comparison = None
        response = self.verify_l(
            VerifierRequest(solver_request=self._request, solver_output=Plan(), solver_proof=proof)
        )
        return self._comparison or bad_proof(response.evidence)

    def compute(self, task_input: Request) -> Plan:
        return self._answer

    def count_items(self, task_input: Request, output: Plan) -> None:
        return None

    def hash_state(self, state: Plan) -> set[int]:
        return self._fingerprint(state).all_hashes()

    def find_missing(
        self, task_input: Request, position: int, state: Plan, proof: ProofFilter
    ) -> Comparison | None:
        # The protocol keeps no evidence of a pass, but its score is wanted.
        self._comparison = look_up(
            self._fingerprint(state),
            Probe(proof, state, task_input, self._policy),
            self._policy,
            has_semantic_hashes=self._hasher is not None,
        )
        return _as_evidence(self._comparison)

    def find_difference(
        self, task_input: Request, claimed: Plan, recomputed: Plan
    ) -> Comparison | None:
        return _as_evidence(compare_plans(claimed, recomputed, task_input, self._policy))

    def _fingerprint(self, plan: Plan) -> Fingerprint:
        request = self._request.solver_input
        return Fingerprint.of(plan, request, self._policy, self._hasher, self._scheme)


def _as_evidence(comparison: Comparison) -> Comparison | None:
    return None if comparison.matches else comparison
