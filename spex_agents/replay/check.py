"""Judges one record again. Of its logged verdict, only a person's decline has a say."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from spex_agents.errors import EmbedderError, InputError, PlanParseError
from spex_agents.judging.judge import hear, judge, vote
from spex_agents.judging.limits import charges_for
from spex_agents.judging.references import read_reference
from spex_agents.judging.referral import Referral
from spex_agents.judging.tally import majority
from spex_agents.matching.origins import invented
from spex_agents.plans.model import Plan
from spex_agents.policy.policy import Policy
from spex_agents.records.record import BadRecord, Record
from spex_agents.replay.excerpts import has_conversation, last_user_message
from spex_agents.replay.parsed import RecordParser
from spex_agents.replay.remembered import key_of, recall, remember
from spex_agents.replay.row import Case, Row, passage_now
from spex_agents.verdict import NO_CALLS, NOT_SAMPLED, Comparison, Fault, Unchecked, Verdict


@dataclass(frozen=True)
class Checker:
    """`quorum` is how many references must agree; by default, a strict majority of them."""

    policy: Policy
    quorum: int | None = None

    def check(self, case: Case) -> Row:
        """Never raises: one bad record must not stop a replay."""
        record = case.record
        if isinstance(record, BadRecord):
            return Row(record.id, record.place, Fault("bad_input", record.cause).verdict())
        row = Row(record.id, record.place, _NOT_JUDGED, record=record)
        is_left_out = case.why_no_reference == NOT_SAMPLED
        try:
            row.user_message = last_user_message(record.request.messages)
            parser = RecordParser(record.request.tools, whole=bool(record.references))
            row.plan = plan = parser.plan(record.plan)
            references = _references(record, plan, case.why_no_reference, parser)
            key = key_of(case, plan, references, self._quorum_for(record), parser)
            if not recall(key, self.policy, row):
                self._judge(row, case, record, references)
                remember(key, self.policy, row)
            if (breaches := case.breaches) is None and self.policy.limits:
                breaches = charges_for(plan, record.request, self.policy).check({})
            if breaches:
                row.verdict = breaches.applied_to(row.verdict)
        except Exception as error:
            row.verdict = fault_for(error).verdict()
        if _can_be_ruled_on(row, record, is_left_out):
            row.now = passage_now(row.verdict, row.plan, record)
        return row

    def referral(self, case: Case) -> Referral | None:
        """What a referee would rule on. None if no ruling is due, or the user's words are lost."""
        record = case.record
        if isinstance(record, BadRecord) or not has_conversation(record):
            return None
        try:
            parser = RecordParser(record.request.tools, whole=bool(record.references))
            plan = parser.plan(record.plan)
            references = _references(record, plan, case.why_no_reference, parser)
            quorum = self._quorum_for(record)
            heard = hear(plan, references, record.request, self.policy, quorum=quorum, referee=True)
        except Exception:
            return None  # `check` meets the same error, and reports it.
        return heard if isinstance(heard, Referral) else None

    def _judge(
        self, row: Row, case: Case, record: Record, references: Sequence[Any] | Unchecked
    ) -> None:
        plan = row.plan
        if has_conversation(record):
            row.invented = invented(plan, record.request)
        proof = None if case.why_no_reference == NOT_SAMPLED else _proof(record, plan)
        verdict = self._verdict(case, record, plan, references, proof)
        row.verdict = _with_decline(verdict, record)
        row.reply = self._deciding_reply(row.verdict, record, plan)
        if row.reply is not None and (row.verdict.differences or row.verdict.excused):
            row.reference = read_reference(row.reply, plan, record.request, self.policy).plan

    def _quorum_for(self, record: Record) -> int:
        """A record may ask for more agreement than the replay does, never for less."""
        return max(self.quorum or majority(len(record.references)), record.quorum or 1)

    def _verdict(
        self,
        case: Case,
        record: Record,
        plan: Plan,
        references: Sequence[Any] | Unchecked,
        proof: dict[str, Any] | None,
    ) -> Verdict:
        ruled = case if case.has_referee or record.gate is None else record.gate

        def judge_under(policy: Policy) -> Verdict:
            return judge(
                plan,
                references,
                record.request,
                policy,
                quorum=self._quorum_for(record),
                proof=proof,
                referee=ruled.has_referee,
                ruling=ruled.ruling,
            )

        verdict = judge_under(self.policy)
        if verdict.cause != "wrong_origin" or record.gate or has_conversation(record):
            return verdict
        # The value may have come from the text that the log left out. That is no reason to reject
        # the plan, and none to pass it.
        verdict = judge_under(self._policy_without_origins)
        if verdict.status in ("rejected", "error"):
            return verdict
        lack = record.lacks or "the record has no messages"
        return Unchecked("no_reference", f"an origin rule cannot be checked: {lack}").verdict()

    @cached_property
    def _policy_without_origins(self) -> Policy:
        return replace(self.policy, origins={})

    def _deciding_reply(self, verdict: Verdict, record: Record, plan: Plan) -> Any:
        """The reply that the verdict's differences are measured from. None if there is none."""
        if len(verdict.references) == 1:
            return verdict.references[0]
        differences = verdict.differences or verdict.excused
        for reply in verdict.references if differences else ():
            found = vote(plan, reply, record.request, self.policy)
            # With a referee, differences in wording follow those of the comparison.
            own = found.differences if isinstance(found, Comparison) else ()
            if own == differences or (verdict.ruling and own and own == differences[: len(own)]):
                return reply
        return None


_NOT_JUDGED = Fault("internal_error", "the record was not judged").verdict()


def _with_decline(verdict: Verdict, record: Record) -> Verdict:
    """A person's word is a fact of the run. It holds unless the policy frees the calls."""
    if (gate := record.gate) is None or gate.cause != "declined_by_person":
        return verdict
    if verdict.status == "skipped" or verdict.cause == "bad_proof":
        return verdict
    return Verdict("rejected", cause="declined_by_person", reason=gate.reason)


def _can_be_ruled_on(row: Row, record: Record, is_left_out: bool) -> bool:
    """False where a turn looks harmless only because the sample or the log left something out."""
    if row.plan.steps:
        return not (is_left_out and row.verdict.cause == "not_sampled")
    return has_conversation(record) or not record.lacks or row.verdict.status == "rejected"


def _references(
    record: Record, plan: Plan, why_none: Fault | Unchecked | None, parser: RecordParser
) -> Sequence[Any] | Unchecked:
    if why_none is not None:
        return [why_none] if isinstance(why_none, Fault) else why_none
    gate = record.gate
    faults = gate.faults if gate else None
    if not record.references:
        # A gate asks no model about a turn with no calls. Only its own records have a quorum.
        if not plan.steps and (faults is not None or record.quorum is not None):
            return NO_CALLS
        if gate and not gate.sampled:
            return NOT_SAMPLED
    return [*map(parser.reference, record.references), *(faults or ())]


def _proof(record: Record, plan: Plan) -> dict[str, Any] | None:
    """An older release proved "no calls" for text in a syntax that it could not read."""
    if record.proof is None or not plan.steps:
        return record.proof
    from spex_agents.proofs.proof import predates_its_syntax  # It loads pydantic and NumPy.

    return None if predates_its_syntax(record.proof, record.plan) else record.proof


def fault_for(error: Exception) -> Fault:
    match error:
        case PlanParseError():
            return Fault("unreadable_plan", str(error))
        case EmbedderError():
            return Fault("embedder_failed", str(error))
        case InputError():
            return Fault("bad_input", str(error))
    return Fault("internal_error", f"{type(error).__name__}: {error}")
