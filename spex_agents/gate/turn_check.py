"""How a turn gets its verdict: from the rules, from saved references, or from the verifier."""

import math
import time
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.deadline import until
from spex_agents.gate.events import Stopwatch
from spex_agents.gate.gate import Gate
from spex_agents.gate.memory import BlockMemory, SavedBlock
from spex_agents.gate.repeats import objections
from spex_agents.gate.state import RunState
from spex_agents.judging.judge import judge, verdict_without_references
from spex_agents.judging.referral import actions_key
from spex_agents.plans.model import Plan
from spex_agents.policy.effects import is_action
from spex_agents.verdict import NO_CALLS, NOT_SAMPLED, Fault, Ruling, Unchecked, Verdict
from spex_agents.verification.pending import Pending
from spex_agents.verification.reads import ReadRunner
from spex_agents.verification.verifier import Verifier

_NO_VERIFIER = Unchecked("no_reference", "recorded without a verifier")


class TurnCheck:
    """The check of the answers to one request.

    unreadable: why the request could not be read. That blocks only an answer that has calls.
    faults: for each verifier model that gave no reference, the reason.
    """

    def __init__(
        self, gate: Gate, state: RunState, memory: BlockMemory, *, text_plans: bool
    ) -> None:
        self.request = Request()
        self.unreadable: Fault | None = None
        self.faults: list[Fault] = []
        self.pending: Pending | None = None
        self._gate = gate
        self._state = state
        self._memory = memory
        self._text_plans = text_plans

    @cached_property
    def request_key(self) -> str:
        """Identifies a retry. Tools count by name, as a fallback model may define them its way."""
        names = [{"name": name} for name in sorted(tool_schemas(self.request.tools))]
        return Request(self.request.messages, names).sha256

    def start_early(self, blocks: Sequence[SavedBlock]) -> None:
        """Asks the verifier while the solver is still at work."""
        if self._gate.verifier and not self._saved_for_request(blocks) and self._is_sampled():
            self.pending = self._gate.verifier.start(self.request, text_plans=self._text_plans)

    def cancel(self) -> None:
        pending, self.pending = self.pending, None
        if pending is not None:
            pending.cancel()

    def by_the_rules(self, plan: Plan) -> Verdict | None:
        """The verdict, unless it takes references."""
        request, policy = self.request, self._gate.policy
        seconds = self._gate.verifier.deadline if self._gate.verifier else math.inf
        with until(time.monotonic() + seconds):
            if (settled := verdict_without_references(plan, request, policy)) is not None:
                return settled
        if not plan.steps:
            return NO_CALLS.verdict()
        if self.unreadable:
            self.faults = [self.unreadable]
            return self._judge(plan, self.faults)
        if self._gate.verifier is None:
            return _NO_VERIFIER.verdict()
        actions = (step.tool for step in plan.steps if is_action(step, request, policy))
        if self._is_sampled() or any(map(self._gate.always_checks, actions)):
            return None
        return NOT_SAMPLED.verdict()

    def by_references(
        self,
        plan: Plan,
        blocks: Sequence[SavedBlock],
        final_tools: Collection[str],
        runner: ReadRunner | None,
        stopwatch: Stopwatch,
    ) -> Verdict:
        verifier = self._gate.verifier
        assert verifier is not None
        key = actions_key(plan, self.request, self._gate.policy) if verifier.has_referee else ""
        refusal = Ruling.from_json(self._state.refusals.get(key))
        verdict = self._verdict_on_retry(verifier, plan, blocks, refusal)
        if verdict is None:
            with stopwatch.stage("verifier"):
                text_plans = self._text_plans
                pending = self.pending or verifier.start(self.request, plan, text_plans=text_plans)
                self.pending = pending
                replies = pending.replies(plan, runner, final_tools)
            self.faults = [reply for reply in replies if isinstance(reply, Fault)]
            verdict = pending.verdict_on(plan, replies, refusal)
        if verdict.ruling and verdict.ruling.seconds:
            stopwatch.note("referee", verdict.ruling.seconds)
        if verdict.ruling and verdict.referee == "refused" and refusal is None:
            self._memory.note_refusal(key, verdict.ruling)
        return verdict

    def _verdict_on_retry(
        self, verifier: Verifier, plan: Plan, blocks: Sequence[SavedBlock], refusal: Ruling | None
    ) -> Verdict | None:
        """The verdict from references that were saved at an earlier block, if they give one."""
        if saved := self._saved_for_request(blocks):
            verdict = verifier.verdict_on_saved(self.request, plan, saved, refusal)
            # A poll that stopped early left enough references to reject, but too few to approve.
            if verdict.status != "error" or len(saved) >= verifier.quorum:
                return verdict
        # Under another prompt, the references can only uphold an objection that they made.
        for block in reversed([block for block in blocks if block["objections"]]):
            compared = self._judge(plan, saved := block["references"])
            if not compared.verified and objections(compared, plan) & set(block["objections"]):
                verdict = verifier.verdict_on_saved(self.request, plan, saved, refusal)
                return None if verdict.verified else verdict
        return None

    def _saved_for_request(self, blocks: Sequence[SavedBlock]) -> list[Any]:
        saved = (block["references"] for block in blocks if block["request"] == self.request_key)
        return next(saved, [])

    def _judge(self, plan: Plan, references: Sequence[Any]) -> Verdict:
        return judge(plan, references, self.request, self._gate.policy, quorum=self._gate.quorum)

    def _is_sampled(self) -> bool:
        coin = self._gate.coin
        if coin is None or self._state.had_block:
            return True
        return self._state.sampled.get_or_make(self.request_key, coin.flip)
