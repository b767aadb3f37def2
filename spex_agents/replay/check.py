"""The verdict on one record, worked out afresh."""

from dataclasses import dataclass

from spex_agents.errors import EmbedderError, InputError, PlanParseError
from spex_agents.judging.quorum import compare_with_references, majority
from spex_agents.matching.compare import compare
from spex_agents.matching.policy import Policy
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan
from spex_agents.records.record import BadRecord, Record
from spex_agents.replay.row import Case, Row
from spex_agents.verdict import Verdict

NO_CALLS = Verdict("skipped", cause="no_calls", reason="the turn calls no tool")
EXEMPT = Verdict("skipped", cause="exempt", reason="every tool in the plan is exempt")


@dataclass(frozen=True, slots=True)
class Checker:
    """`quorum` is how many references must agree; by default, a strict majority of them."""

    policy: Policy
    quorum: int | None = None

    def check(self, case: Case) -> Row:
        """Never raises: one bad record must not stop a run."""
        record = case.record
        if isinstance(record, BadRecord):
            unreadable = Verdict("error", cause="bad_input", reason=record.cause)
            return Row(record.id, record.place, unreadable)
        plan, reference = Plan(), None
        try:
            plan = parse_plan(record.plan, record.request.tools)
            verdict = self._judge(record, plan, case.obstacle)
            if verdict.differences:
                reference = self._reference_behind(verdict, record, plan)
        except Exception as error:
            verdict = failure(error)
        return Row(record.id, record.place, verdict, plan, reference, record.label)

    def is_exempt(self, plan: Plan) -> bool:
        return bool(plan.steps) and all(self.policy.is_exempt(step.tool) for step in plan.steps)

    def _judge(self, record: Record, plan: Plan, obstacle: Verdict | None) -> Verdict:
        if obstacle is not None and obstacle.cause == "not_sampled":
            return obstacle
        if record.proof is not None and (fault := self._proof_fault(record.proof, record, plan)):
            return Verdict("rejected", score=0.0, cause="bad_proof", reason=fault)
        if obstacle is not None:
            return obstacle
        if not record.references:
            if self.is_exempt(plan):
                return EXEMPT
            if not plan.steps and record.quorum is not None:
                return NO_CALLS  # A gate had a verifier, and had no reason to ask it.
        return compare_with_references(
            plan, record.references, record.request.tools, self.policy, self._quorum(record)
        )

    def _quorum(self, record: Record) -> int:
        """A record may ask for more agreement than the verifier does, never for less."""
        return max(self.quorum or majority(len(record.references)), record.quorum or 1)

    def _proof_fault(self, proof: dict[str, object], record: Record, plan: Plan) -> str | None:
        from spex_agents.proofs.proof import check_proof

        return check_proof(proof, plan, record.request, self.policy)

    def _reference_behind(self, verdict: Verdict, record: Record, plan: Plan) -> Plan | None:
        tools = record.request.tools
        for raw in record.references:
            try:
                reference = parse_plan(raw, tools)
            except PlanParseError:
                continue
            if len(record.references) == 1 or (
                compare(plan, reference, tools, self.policy).differences == verdict.differences
            ):
                return reference
        return None


def failure(error: Exception) -> Verdict:
    match error:
        case PlanParseError():
            return Verdict("error", cause="unreadable_plan", reason=str(error))
        case EmbedderError():
            return Verdict("error", cause="embedder_failed", reason=str(error))
        case InputError():
            return Verdict("error", cause="bad_input", reason=str(error))
    return Verdict("error", cause="internal_error", reason=f"{type(error).__name__}: {error}")
