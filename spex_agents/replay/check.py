"""The verdict on one record, worked out afresh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from spex_agents.errors import EmbedderError, InputError, PlanParseError
from spex_agents.judging.judge import judge, vote
from spex_agents.judging.references import read_reference
from spex_agents.judging.tally import majority
from spex_agents.matching.origins import FieldOrigin, invented
from spex_agents.matching.policy import Policy
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan, parse_whole_plan
from spex_agents.records.record import BadRecord, Record
from spex_agents.replay.row import Case, Row
from spex_agents.verdict import NO_CALLS, NOT_SAMPLED, Comparison, Fault, Unchecked, Verdict


@dataclass(frozen=True, slots=True)
class Checker:
    """`quorum` is how many references must agree; by default, a strict majority of them."""

    policy: Policy
    quorum: int | None = None

    def check(self, case: Case) -> Row:
        """Never raises: one bad record must not stop a run."""
        record = case.record
        if isinstance(record, BadRecord):
            return Row(record.id, record.place, Fault("bad_input", record.cause).verdict())
        plan, reference = Plan(), None
        made_up: tuple[FieldOrigin, ...] = ()
        try:
            parse = parse_whole_plan if record.references else parse_plan
            plan = parse(record.plan, record.request.tools)
            made_up = invented(plan, record.request)
            verdict = judge(
                plan,
                _references(record, plan, case.why_no_reference),
                record.request,
                self.policy,
                quorum=self._quorum(record),
                proof=None if case.why_no_reference == NOT_SAMPLED else record.proof,
            )
            if verdict.differences:
                reference = self._reference_behind(verdict, record, plan)
        except Exception as error:
            verdict = fault_for(error).verdict()
        verdict = replace(verdict, references=())  # Rows travel between processes.
        return Row(record.id, record.place, verdict, plan, reference, record.label, made_up)

    def _quorum(self, record: Record) -> int:
        """A record may ask for more agreement than the verifier does, never for less."""
        return max(self.quorum or majority(len(record.references)), record.quorum or 1)

    def _reference_behind(self, verdict: Verdict, record: Record, plan: Plan) -> Plan | None:
        """The reference that the verdict's differences are measured from."""
        for reply in verdict.references:
            if len(verdict.references) > 1:
                found = vote(plan, reply, record.request, self.policy)
                if not isinstance(found, Comparison) or found.differences != verdict.differences:
                    continue
            return read_reference(reply, record.request, self.policy).plan
        return None


def _references(
    record: Record, plan: Plan, why_none: Fault | Unchecked | None
) -> Sequence[Any] | Unchecked:
    if why_none is not None:
        return [why_none] if isinstance(why_none, Fault) else why_none
    gate = record.gate
    if not record.references:
        # A gate asks no model about a turn with no calls. Only its own records have a quorum.
        if not plan.steps and (gate or record.quorum is not None):
            return NO_CALLS
        if gate and not gate.sampled:
            return NOT_SAMPLED
    return [*record.references, *(gate.faults if gate else ())]


def fault_for(error: Exception) -> Fault:
    match error:
        case PlanParseError():
            return Fault("unreadable_plan", str(error))
        case EmbedderError():
            return Fault("embedder_failed", str(error))
        case InputError():
            return Fault("bad_input", str(error))
    return Fault("internal_error", f"{type(error).__name__}: {error}")
