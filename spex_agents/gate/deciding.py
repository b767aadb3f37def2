"""The decision on one answer: limits, the verdict, what follows from it, and its record."""

import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from spex_agents.chat.answers import Answer
from spex_agents.chat.tools import tool_schemas
from spex_agents.deadline import until
from spex_agents.errors import PlanParseError, StoreError
from spex_agents.gate.approvals import Approvals, Standing, TurnCall
from spex_agents.gate.events import ReviewOpened, Stopwatch, ToolUse, TurnDecided
from spex_agents.gate.faults import fault_for, logger
from spex_agents.gate.gate import Gate
from spex_agents.gate.memory import BlockMemory, SavedBlock
from spex_agents.gate.nesting import OuterRun
from spex_agents.gate.outcomes import (
    Allowed,
    Blocked,
    Outcome,
    Paused,
    SentBack,
    action_on,
    agent_can_mend,
    passes,
    person_can_decide,
)
from spex_agents.gate.recording import annotations_to_log, record_turn
from spex_agents.gate.repeats import repeats
from spex_agents.gate.state import RunState, call_digest
from spex_agents.gate.store.totals import Reservation
from spex_agents.gate.turn_check import TurnCheck
from spex_agents.gate.upgrades import declined_in
from spex_agents.judging.limits import Breaches, Charges, charges_for
from spex_agents.planlog.entries import TurnEntry
from spex_agents.plans.answer import native_steps
from spex_agents.plans.model import Plan, Step
from spex_agents.plans.parse import parse_plan
from spex_agents.plans.text.catalog import Catalog
from spex_agents.policy.effects import is_action
from spex_agents.verdict import Unchecked, Verdict
from spex_agents.verification.asking import CANCELLED
from spex_agents.verification.reads import ReadRunner

Settled = TypeVar("Settled", bound=Verdict | None)

_LATER = Unchecked("no_reference", "it is checked in the background")
_NO_ROOM = Unchecked("no_reference", "the queue of checks in the background was full")
# The longest wait for the embedder outside a verifier's deadline, as for a turn's proof.
_EMBEDDER_SECONDS = 10.0


@dataclass(kw_only=True)
class Deciding:
    """It may wait for the verifier, the store and the log, and it never raises.

    is_abandoned: the caller has left, so no call will start.
    reserved: what the answer's calls have added to the totals of the policy's limits.
    """

    gate: Gate
    state: RunState
    memory: BlockMemory
    check: TurnCheck
    outer: OuterRun | None
    turn_id: str
    model: str | None
    answer: Answer
    text_is_plan: bool
    final_tools: Collection[str]
    runner: ReadRunner | None
    can_continue: bool
    annotated_tools: Sequence[Any]
    is_abandoned: bool = False
    approvals: Approvals = field(default_factory=Approvals)
    stopwatch: Stopwatch = field(default_factory=Stopwatch)

    def __post_init__(self) -> None:
        self.reserved = Reservation(self.gate.totals)
        self._plan = Plan()
        self._output: dict[str, Any] = {"role": "assistant", "content": ""}
        self._blocks: list[SavedBlock] = []
        self._charges, self._breaches = Charges(), Breaches()

    def decide(self) -> Outcome:
        with self.stopwatch.stage("rules"):
            verdict = self._attempt(self._by_the_rules)
        if verdict is None and self.gate.background:
            self.runner = None  # The action has run by then, so a read would see a changed world.
            if self.gate.background.add(lambda: self._conclude(None)):
                return Allowed(self.turn_id, _LATER.verdict(), self._plan.steps)
            verdict = _NO_ROOM.verdict()
        return self._conclude(verdict)

    def announce(self, outcome: Outcome) -> None:
        self.gate.emit(
            lambda: TurnDecided(
                **self.state.ids(self.turn_id),
                mode=self.gate.mode,
                outcome=_name_of(outcome),
                verdict=outcome.verdict,
                tools=self._tools(),
                model=self.model,
                start=self.stopwatch.start,
                seconds=self.stopwatch.seconds,
                stages=tuple(self.stopwatch.stages),
            )
        )

    def _attempt(self, work: Callable[[], Settled]) -> Settled | Verdict:
        try:
            with until(time.monotonic() + _EMBEDDER_SECONDS):
                return work()
        except Exception as error:
            if isinstance(error, PlanParseError):
                self._output["unreadable"] = str(error)
            return fault_for(error).verdict()

    def _by_the_rules(self) -> Verdict | None:
        gate, request, answer = self.gate, self.check.request, self.answer
        self._output = answer.action_message(self.final_tools, text_is_plan=self.text_is_plan)
        # Called for its errors: it checks the calls against their raw copies, which the log lacks.
        native_steps(answer.without_calls_to(self.final_tools), Catalog(request.tools))
        # The answer is parsed as it is logged, so that a replay gets the same plan.
        plan = self._plan = parse_plan(self._output, request.tools)
        has_referee = plan.steps and gate.verifier and gate.verifier.has_referee
        if has_referee or any(gate.guards(step.tool) for step in plan.steps):
            self._blocks = self.memory.recall()
        run, thread = self.state.counted_in(self.outer)
        self._charges = charges_for(plan, request, gate.policy, run=run, thread=thread)
        self._breaches = gate.totals.check(self._charges)
        if gate.background:  # Verdicts come in any order there, and totals must not.
            self._reserve()
        if self._breaches.hard:
            return self._breaches.applied_to()
        if self.check.unreadable and self._charges.needs_history:
            self.check.faults = [self.check.unreadable]
            return self.check.unreadable.verdict()
        if step := self._declined():
            reason = f"{step.tool}: a person declined it earlier in this run"
            return Verdict("rejected", cause="declined_by_person", reason=reason)
        return self.check.by_the_rules(plan)

    def _by_references(self) -> Verdict:
        return self.check.by_references(
            self._plan, self._blocks, self.final_tools, self.runner, self.stopwatch
        )

    def _counted(self, verdict: Verdict) -> Verdict:
        if self.is_abandoned and self._charges:
            return CANCELLED.verdict()
        self._reserve()
        return self._breaches.applied_to(verdict)

    def _reserve(self) -> None:
        if not (self._breaches or self.reserved):
            self._breaches = self.gate.totals.reserve(self._charges)
            self.reserved.hold(Charges() if self._breaches else self._charges)

    def _declined(self) -> Step | None:
        """The first call that repeats one which a person has declined."""
        state, request, policy = self.state, self.check.request, self.gate.policy
        if state.declined_digests:
            state.declined += declined_in(request, state)
        withheld = self.memory.withheld()
        for step in self._plan.steps if withheld or state.declined_digests else ():
            is_repeat = (repeats(step, earlier, request, policy) for earlier in withheld)
            if self.gate.guards(step.tool) and (
                call_digest(step) in state.declined_digests or any(is_repeat)
            ):
                return step
        return None

    def _conclude(self, settled: Verdict | None) -> Outcome:
        verdict = self._attempt(self._by_references) if settled is None else settled
        ends = time.monotonic() + _EMBEDDER_SECONDS
        ends = min(ends, self.check.pending.ends) if self.check.pending else ends
        self.check.cancel()
        verdict = passed = self._breaches.applied_to(verdict)
        if self._passes(passed):
            verdict = self._attempt(lambda: self._counted(passed))
        with self.stopwatch.stage("log"), until(ends):
            entry = record_turn(self.gate, self._entry(verdict), self._plan)
        if entry.action == "blocked" or not self._passes(entry.verdict):
            self.reserved.give_back()
            with suppress(StoreError):
                self.gate.totals.note_stopped(self._charges)
        outcome = self._outcome(entry)
        self._remember(outcome)
        if not isinstance(outcome, Paused):
            self.announce(outcome)
        elif self.gate.on_reject == "interrupt":  # Under "ask", the wait tells of both.
            self.announce(outcome)
            self.announce_review(outcome)
        return outcome

    def _passes(self, verdict: Verdict) -> bool:
        return passes(verdict, self.gate, self.state)

    def _then(self, verdict: Verdict) -> Literal["sent_back", "paused"] | None:
        gate, state = self.gate, self.state
        if self.is_abandoned or not (self.can_continue or gate.on_reject == "ask"):
            return None
        if gate.on_reject == "replan":
            return "sent_back" if agent_can_mend(verdict, gate, state) else None
        can_ask = gate.on_reject != "raise" and not self._breaches.hard
        return "paused" if can_ask and person_can_decide(verdict, self._plan.steps, state) else None

    def _entry(self, verdict: Verdict) -> TurnEntry:
        gate, state, counted_in = self.gate, self.state, self.state.counted_in(self.outer)
        action = action_on(verdict, gate, state)
        tools = self.annotated_tools if gate.log is not None else ()
        return TurnEntry(
            id=self.turn_id,
            request=self.check.request,
            output=self._output,
            verdict=verdict,
            mode=gate.mode,
            action=action,
            quorum=gate.quorum,
            model=self.model,
            then=self._then(verdict) if action == "blocked" else None,
            faults=self.check.faults,
            run=state.logged_id,
            thread=state.thread,
            counted_in=None if counted_in == (state.logged_id, state.thread) else counted_in,
            annotations=annotations_to_log(tools, self.check.request, self._plan),
            seconds=self.stopwatch.seconds,
        )

    def _outcome(self, entry: TurnEntry) -> Outcome:
        decided = self.turn_id, entry.verdict, self._plan.steps
        if entry.action != "blocked":
            return Allowed(*decided, failed_open=entry.action == "failed_open")
        if entry.then:
            return SentBack(*decided) if entry.then == "sent_back" else Paused(*decided)
        return Blocked(*decided, from_text=bool(self._output["content"]) and not self.answer.calls)

    def _remember(self, outcome: Outcome) -> None:
        verdict, request = outcome.verdict, self.check.request
        if isinstance(outcome, Allowed) and verdict.status in ("error", "rejected"):
            explanation = verdict.explain(reveal_reference=False)
            logger.warning("turn %s went ahead unverified: %s", self.turn_id, explanation)
        if not self.gate.enforcing:
            return
        self.state.approvals = self.approvals = self._approvals(outcome)
        if isinstance(outcome, SentBack):
            self.memory.note_sent_back([call.id for call in self.answer.calls])
        if not isinstance(outcome, Allowed):
            self.memory.note_block(self.check.request_key, self._plan, verdict)
        elif self.state.had_block and outcome.calls and not outcome.failed_open:
            if any(is_action(step, request, self.gate.policy) for step in outcome.calls):
                self.state.replans = 0  # A read between two bad plans must not reset the count.
                self.memory.note_action()
            else:
                self.memory.note_reads(outcome.calls, request)

    def _approvals(self, outcome: Outcome) -> Approvals:
        standings: dict[type, Standing] = {Allowed: "allowed", Paused: "waiting"}
        standing = standings.get(type(outcome), "blocked")
        built_in = {call.id for call in self.answer.calls if call.kind == "built_in"}
        calls = [TurnCall(step, standing, step.call_id in built_in) for step in outcome.calls]
        may_count = standing == "waiting" or self._charges.ceilings
        schemas = tool_schemas(self.check.request.tools) if may_count else {}
        limited = filter(self.gate.is_limited, schemas)
        return Approvals(
            self.turn_id,
            calls,
            tools=[{"name": name, "parameters": schemas[name]} for name in limited],
            counted_in=self.state.counted_in(self.outer),
            shown=self._breaches.questions,
        )

    def announce_review(self, paused: Paused) -> None:
        self.gate.emit(
            lambda: ReviewOpened(
                **self.state.ids(self.turn_id),
                verdict=paused.verdict,
                tools=self._tools(),
                in_store=self.gate.on_reject == "ask",
            )
        )

    def _tools(self) -> tuple[ToolUse, ...]:
        offered = tool_schemas(self.check.request.tools)
        names = [step.tool for step in self._plan.steps] or [
            call.name for call in self.answer.calls if call.name not in self.final_tools
        ]
        return tuple(ToolUse(name, name in offered) for name in names)


def _name_of(outcome: Outcome) -> Any:
    if isinstance(outcome, Allowed):
        return "failed_open" if outcome.failed_open else "allowed"
    return {Blocked: "blocked", SentBack: "sent_back", Paused: "paused"}[type(outcome)]
