"""Plan proofs: making one, and checking one with its plan or without it."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from spex_agents.chat.request import Request
from spex_agents.errors import EmbedderError, InputError
from spex_agents.matching.semantic import HYPERPLANE_COUNT, SemanticHasher
from spex_agents.plans.model import Plan
from spex_agents.policy.policy import DEFAULT_POLICY, Policy, hashing_settings
from spex_agents.proofs.fingerprint import SCHEME, SCHEMES, Fingerprint
from spex_agents.proofs.lookup import bad_proof
from spex_agents.proofs.loose import other_side
from spex_agents.proofs.task import FALSE_POSITIVE_RATE, PlanTask
from spex_agents.protocol import InvalidProof, ProofFilter, SolverProof, open_proof
from spex_agents.protocol._messages import first_problem
from spex_agents.verdict import Comparison

# Processors round differently, which can move a vector across a hyperplane that it nearly touches.
_MAX_FLIPPED_PLANES = HYPERPLANE_COUNT // 50


class PlanProof(BaseModel):
    """The paper's proof, with all that is needed to recompute its hashes.

    `lacks` is set where the embedder failed, so that the proof holds no semantic hashes.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    scheme: int
    policy: dict[str, Any]
    embedder: str | None
    request_sha256: str
    plan_sha256: str
    solver_proof: SolverProof
    lacks: Literal["semantic hashes"] | None = None

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(exclude=None if self.lacks else {"lacks"})


def prove(
    plan: Plan, request: Request, policy: Policy | None = None, *, best_effort: bool = False
) -> PlanProof:
    """With `best_effort`, a failed embedder costs the semantic hashes and raises no error."""
    policy = policy or DEFAULT_POLICY
    try:
        solver_proof, is_whole = PlanTask(request, plan, policy).prove(), True
    except EmbedderError:
        if not best_effort:
            raise
        solver_proof, is_whole = PlanTask(request, plan, policy, semantic=False).prove(), False
    return PlanProof(
        scheme=SCHEME,
        policy=hashing_settings(policy),
        embedder=_embedder_name(policy),
        request_sha256=request.sha256,
        plan_sha256=plan.sha256,
        solver_proof=solver_proof,
        lacks=None if is_whole else "semantic hashes",
    )


def check_proof(
    proof: PlanProof | dict[str, Any], plan: Plan, request: Request, policy: Policy | None = None
) -> str | None:
    """Why this is not the proof of that plan and of nothing more, or None if it is.

    Hashes are recomputed under the policy that the proof names; no verdict rests on that policy.
    Where `policy` lacks the proof's embedder, the semantic hashes are only bounded in number.
    """
    policy = policy or DEFAULT_POLICY
    try:
        proof = _read(proof, request)
        if proof.plan_sha256 != plan.sha256:
            return "the proof is of another plan"
        has_embedder = proof.embedder == _embedder_name(policy)
        hasher = SemanticHasher(policy.embedder) if has_embedder and not proof.lacks else None
        named = _named_policy(proof, policy)
        fingerprint = Fingerprint.of(plan, request, named, hasher, proof.scheme)
        opened = open_proof(proof.solver_proof, FALSE_POSITIVE_RATE)
        unknown = 0 if has_embedder or proof.lacks else HYPERPLANE_COUNT * fingerprint.count_parts()
        _check_contents(opened, fingerprint, unknown)
    except InvalidProof as error:
        return str(error)
    return None


def predates_its_syntax(proof: Mapping[str, Any], output: Any) -> bool:
    """Whether this is a scheme 1 proof that an output in text holds no calls.

    Its parser took calls in a syntax that it did not know for prose. Check such a proof against an
    empty plan, whatever the text is read as today.
    """
    has_native_calls = isinstance(output, Mapping) and bool(output.get("tool_calls"))
    is_empty = proof.get("scheme") == 1 and proof.get("plan_sha256") == Plan().sha256
    return is_empty and not has_native_calls


def compare_proof(
    proof: PlanProof | dict[str, Any],
    reference: Plan,
    request: Request,
    policy: Policy | None = None,
) -> Comparison:
    """Whether the solver reached the reference's plan, judged from its proof alone."""
    policy = policy or DEFAULT_POLICY
    try:
        proof = _read(proof, request)
    except InvalidProof as error:
        return bad_proof(str(error))
    if proof.policy != hashing_settings(policy):
        return bad_proof("the proof was made under another policy than the verifier's")
    if proof.embedder != _embedder_name(policy):
        return bad_proof("the proof was made with another embedder than the verifier's")
    task = PlanTask(request, reference, policy, scheme=proof.scheme, semantic=not proof.lacks)
    return task.judge_proof(proof.solver_proof)


def _read(untrusted: object, request: Request) -> PlanProof:
    try:
        proof = PlanProof.model_validate(untrusted)
    except ValidationError as error:
        raise InvalidProof(f"the proof is malformed: {first_problem(error)}") from None
    if proof.scheme not in SCHEMES:
        raise InvalidProof(f"the proof's scheme is not 1 to {SCHEME}; a later release may read it")
    if proof.request_sha256 != request.sha256:
        raise InvalidProof("the proof answers another request")
    return proof


def _named_policy(proof: PlanProof, ours: Policy) -> Policy:
    if proof.policy == hashing_settings(ours):
        return ours
    try:
        return Policy(**proof.policy)
    except (InputError, TypeError) as error:
        raise InvalidProof(f"the proof names an unusable policy: {error}") from None


def _check_contents(proof: ProofFilter, fingerprint: Fingerprint, unknown_hashes: int) -> None:
    expected = fingerprint.stable_hashes()
    for mask, semantic in fingerprint.bound_parts():
        flipped = {hashed for hashed in semantic if mask ^ hashed not in proof}
        if len(flipped) > _MAX_FLIPPED_PLANES:
            raise InvalidProof("the proof lacks the hashes of a text in the plan")
        expected.update(mask ^ (other_side()[h] if h in flipped else h) for h in semantic)
    if not all(hashed in proof for hashed in expected):
        raise InvalidProof("the proof lacks some of the plan's hashes")
    if not 0 <= proof.count_items - len(expected) <= unknown_hashes:
        raise InvalidProof(f"countItems does not fit the plan's {len(expected)} hashes")
    if proof.unexplained_bits(expected) > unknown_hashes * proof.hash_count:
        raise InvalidProof("the proof holds more than the plan")


def _embedder_name(policy: Policy) -> str | None:
    return None if policy.exact else SemanticHasher(policy.embedder).name
