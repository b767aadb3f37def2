"""The gate's decision on one model turn."""

import asyncio
import uuid
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

from spex_agents.canonical import sha256_of
from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.errors import PlanParseError, PlanRejected
from spex_agents.gate.gate import Gate, logger, verdict_for
from spex_agents.gate.input import Answer, Question, without_calls
from spex_agents.gate.memory import Run
from spex_agents.judging.quorum import compare_with_references
from spex_agents.models.faults import fault
from spex_agents.planlog.entries import TurnEntry
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan
from spex_agents.proofs.proof import prove
from spex_agents.threads import off_the_loop
from spex_agents.verdict import Usage, Verdict
from spex_agents.verification.pending import Pending
from spex_agents.verification.verifier import Verifier

VERIFIER_FAULTS = frozenset(
    {
        "timeout",
        "rate_limited",
        "verifier_failed",
        "refusal",
        "unreadable_reply",
        "over_budget",
        "embedder_failed",
    }
)

_NO_CALLS = Verdict("skipped", cause="no_calls", reason="the turn runs no tool")
_EXEMPT = Verdict("skipped", cause="exempt", reason="the policy exempts every call")
_NOT_SAMPLED = Verdict("skipped", cause="not_sampled")
_NO_VERIFIER = Verdict("unverified", cause="no_reference", reason="recorded without a verifier")
_READ_AS_A_PLAN = "The model's text was read as a plan. If text never runs, pass text_plans=False."


@dataclass(frozen=True, slots=True)
class Decision:
    turn_id: str
    plan: Plan
    verdict: Verdict
    action: Literal["allowed", "blocked", "failed_open"]
    from_text: bool = False

    @property
    def blocked(self) -> bool:
        return self.action == "blocked"

    def raise_if_blocked(self) -> None:
        if self.blocked:
            rejection = PlanRejected(self.verdict)
            if self.from_text:
                rejection.add_note(_READ_AS_A_PLAN)
            raise rejection


class Turn:
    """Made as the solver is asked, and decided once it has answered. Neither step raises."""

    def __init__(self, gate: Gate, run: Run, question: Question) -> None:
        self._gate = gate
        self._run = run
        self._model = question.model
        self._request = Request()
        self._text_is_plan = bool(question.text_plans)
        self._pending: Pending | None = None
        # Held until the answer comes: a turn that runs no tool has nothing to block.
        self._failure: Verdict | None = None
        try:
            self._open(question)
        except Exception as error:
            self._failure = verdict_for(error)

    def decide(self, answer: Answer) -> Decision:
        """Blocks the thread until the verdict is in and its record is durable."""
        output: Any = None
        plan = Plan()
        try:
            output = self._output(answer)
            plan = self._plan(output, answer)
            verdict = self._judge(plan, answer.final_tools)
        except PlanParseError as error:
            verdict = fault("unreadable_plan", str(error))
        except Exception as error:
            verdict = verdict_for(error)
        finally:
            self.cancel()
        decision = self._record(self._decision(plan, verdict), output)
        if decision.blocked:
            self._run.note_block(self._question_key, plan, decision.verdict)
        elif verdict.status in ("error", "rejected"):
            explanation = verdict.explain(reveal_reference=False)
            logger.warning("turn %s went ahead unverified: %s", decision.turn_id, explanation)
        elif plan.steps:
            self._run.note_progress()
        return replace(decision, from_text=output is not None and "tool_calls" not in output)

    async def adecide(self, answer: Answer) -> Decision:
        try:
            return await off_the_loop(partial(self.decide, answer))
        except asyncio.CancelledError:
            self.cancel()
            raise

    def cancel(self) -> None:
        pending, self._pending = self._pending, None
        if pending is not None:
            pending.cancel()

    def _open(self, question: Question) -> None:
        # Asked twice, so that a text plan is still seen, and blocked, if its request is unreadable.
        self._text_is_plan = question.expects_text_plan(self._request)
        self._request = question.request()
        self._text_is_plan = question.expects_text_plan(self._request)
        self._gate.warn_of_unknown_names(self._request)
        verifier = self._gate.verifier
        may_act = self._text_is_plan or self._request.tools
        if verifier and self._gate.eager and may_act and not self._dissent() and self._sampled():
            self._pending = verifier.start(self._request)

    @cached_property
    def _question_key(self) -> str:
        """A fallback model may spell the same tools in another way, so only their names count."""
        return sha256_of([self._request.messages, sorted(tool_schemas(self._request.tools))])

    def _output(self, answer: Answer) -> dict[str, Any]:
        """The answer as it is judged and logged: what will run, and nothing that will not."""
        message = answer.message()
        output = without_calls(message, answer.final_tools)
        if "tool_calls" in output or (self._text_is_plan and output is message):
            return output
        return {"role": "assistant", "content": "", "final_answer": message}

    def _plan(self, output: dict[str, Any], answer: Answer) -> Plan:
        plan = parse_plan(output, self._request.tools)
        if plan.steps and (doubt := answer.doubt()):
            raise PlanParseError(doubt)
        return plan

    def _judge(self, plan: Plan, final_tools: Collection[str]) -> Verdict:
        gate = self._gate
        if not plan.steps:
            return _NO_CALLS
        tools = [step.tool for step in plan.steps if not gate.policy.is_exempt(step.tool)]
        if not tools:
            return _EXEMPT
        if self._failure is not None:
            return self._failure
        if gate.verifier is None:
            return _NO_VERIFIER
        if not (self._sampled() or any(map(gate.always_checks, tools))):
            return _NOT_SAMPLED
        standing = self._standing_verdict(gate.verifier, plan)
        return self._ask(gate.verifier, plan, final_tools) if standing is None else standing

    def _sampled(self) -> bool:
        coin = self._gate.coin
        if coin is None or self._run.suspect:
            return True
        return self._run.coins.get_or_make(self._question_key, coin.flip)

    def _dissent(self) -> tuple[Any, ...]:
        verdict = self._run.dissent.get(self._question_key) if self._run.suspect else None
        return () if verdict is None else verdict.references

    def _standing_verdict(self, verifier: Verifier, plan: Plan) -> Verdict | None:
        """A retry meets the references that it met before, not a new roll of the dice."""
        if references := self._dissent():
            verdict = self._compare(plan, references, min(verifier.quorum, len(references)))
            # A poll that stopped early left enough references to reject, but too few to approve.
            if not verdict.verified or len(references) >= verifier.quorum:
                return replace(verdict, usage=Usage())
        if self._run.suspect and (rejection := self._run.rejection_of(plan)) is not None:
            return replace(rejection, usage=Usage())
        return None

    def _ask(self, verifier: Verifier, plan: Plan, final_tools: Collection[str]) -> Verdict:
        pending = self._pending = self._pending or verifier.start(self._request, plan)
        verdict = pending.verdict(plan)
        references = tuple(without_calls(each, final_tools) for each in verdict.references)
        if references == verdict.references:
            return verdict
        return replace(self._compare(plan, references, verifier.quorum), usage=verdict.usage)

    def _compare(self, plan: Plan, references: tuple[Any, ...], quorum: int) -> Verdict:
        tools, policy = self._request.tools, self._gate.policy
        verdict = compare_with_references(plan, references, tools, policy, quorum)
        return replace(verdict, references=references)

    def _decision(self, plan: Plan, verdict: Verdict) -> Decision:
        decision = Decision(uuid.uuid4().hex, plan, verdict, "allowed")
        if not self._gate.enforcing or verdict.status in ("verified", "skipped"):
            return decision
        # One reference that differs is an answer, even if the others never came.
        unanswered = verdict.cause in VERIFIER_FAULTS and not verdict.differences
        fails_open = self._gate.unsafe_fail_open and unanswered
        return replace(decision, action="failed_open" if fails_open else "blocked")

    def _record(self, decision: Decision, output: Any) -> Decision:
        gate = self._gate
        if gate.log is None:
            return decision
        proof = None
        try:
            if decision.verdict.cause != "unreadable_plan" and output is not None:
                proof = prove(decision.plan, self._request, gate.policy).to_json()
        except Exception as error:
            decision = self._without_record(decision, "has no proof", verdict_for(error))
        entry = TurnEntry(
            id=decision.turn_id,
            request=self._request,
            output=output,
            verdict=decision.verdict,
            mode=gate.mode,
            action=decision.action,
            proof=proof,
            quorum=gate.verifier.quorum if gate.verifier else None,
            model=self._model,
        )
        try:
            gate.log.append(entry)
        except Exception as error:
            return self._without_record(decision, "was not recorded", verdict_for(error))
        return decision

    def _without_record(self, decision: Decision, lack: str, failure: Verdict) -> Decision:
        """No tool runs without a whole record. A rejection keeps its own, better reason."""
        logger.warning("turn %s %s: %s", decision.turn_id, lack, failure)
        if decision.blocked or not decision.plan.steps or not self._gate.enforcing:
            return decision
        verdict = decision.verdict
        failure = replace(failure, usage=verdict.usage, references=verdict.references)
        return replace(self._decision(decision.plan, failure), turn_id=decision.turn_id)
