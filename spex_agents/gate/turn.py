"""The gate's decision on one model call."""

import asyncio
import time
import uuid
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from spex_agents.chat.answers import Answer
from spex_agents.chat.conversation import user_words
from spex_agents.chat.request import (
    Request,
    asks_for_json,
    offers_tools,
    provider_history_key,
    read_request,
)
from spex_agents.chat.tools import tool_schemas, without_credentials
from spex_agents.deadline import until
from spex_agents.errors import InputError, PlanParseError
from spex_agents.gate.decision import Decision, fault_for, logger
from spex_agents.gate.gate import Gate
from spex_agents.gate.recording import record
from spex_agents.gate.run import Run
from spex_agents.judging.judge import judge, verdict_without_references
from spex_agents.planlog.entries import TurnEntry
from spex_agents.plans.answer import native_steps
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan
from spex_agents.plans.text.catalog import Catalog
from spex_agents.policy.effects import is_action
from spex_agents.threads import off_the_loop
from spex_agents.verdict import NO_CALLS, NOT_SAMPLED, Fault, Unchecked, Usage, Verdict
from spex_agents.verification.pending import Pending
from spex_agents.verification.reads import ReadRunner, ReadTool
from spex_agents.verification.verifier import Verifier

_NO_VERIFIER = Unchecked("no_reference", "recorded without a verifier")
# The longest wait for the embedder outside a verifier's deadline, as for a turn's proof.
_EMBEDDER_SECONDS = 10.0


class Turn:
    """One model call. Create it before the call, and call `decide` with the answer.

    Neither step raises. The `Decision` says whether the answer's calls may run.

    Args:
        run: The run that the call is part of, if the adapter knows it.
        body: The request as the provider's API or client takes it. See `read_request`.
        text_plans: Whether text can be a plan. By default it can where the model had no other
            way to act, and never under an agent policy.
        thread: The user's name for the conversation, for the log.
        parent_words: For a subagent, what the real user said. The task that its parent wrote does
            not count as the user's words.
    """

    # An adapter sets this to False if its framework can neither ask for a new plan nor pause.
    can_continue = True

    def __init__(
        self,
        gate: Gate,
        run: Run | None,
        body: Mapping[str, Any],
        *,
        text_plans: bool | None = None,
        thread: str | None = None,
        parent_words: str | None = None,
    ) -> None:
        self._gate = gate
        self._run = run or Run()
        self._run_id = run.id if run else None
        self._thread = thread
        model = body.get("model") or body.get("model_name")
        self._model = model if isinstance(model, str) else None
        self._text_plans = text_plans
        self._may_plan_in_text = not (
            gate.policy.agents or offers_tools(body) or asks_for_json(body)
        )
        self._request = Request()
        self._pending: Pending | None = None
        self._faults: list[Fault] = []
        # An unreadable request blocks only if the answer has calls, so keep the fault until then.
        self._request_fault: Fault | None = None
        try:
            self._read(body, parent_words)
        except Exception as error:
            self._request_fault = fault_for(error)

    def decide(
        self, answer: Answer, final_tools: Collection[str] = (), read_tool: ReadTool | None = None
    ) -> Decision:
        """Blocks the thread until the verdict is in and its record is on disk.

        `final_tools` carry a structured final answer and never run. `read_tool` runs one of the
        agent's own tools; it is used only with `run_reads=True`, and only for reads.
        """
        return self._decide(answer, final_tools, self._read_runner(read_tool, None))

    async def adecide(
        self, answer: Answer, final_tools: Collection[str] = (), read_tool: ReadTool | None = None
    ) -> Decision:
        """`decide`, on another thread. An async `read_tool` runs on the caller's event loop."""
        runner = self._read_runner(read_tool, asyncio.get_running_loop())
        try:
            return await off_the_loop(partial(self._decide, answer, final_tools, runner))
        except asyncio.CancelledError:
            self.cancel()
            raise

    def user_words(self) -> str:
        """All that the user has said in this conversation, for the turns of a subagent."""
        return "\n".join(user_words(self._request.messages))

    def cancel(self) -> None:
        """Stops asking the verifier. Call it if the model call fails or is abandoned."""
        pending, self._pending = self._pending, None
        if pending is not None:
            pending.cancel()

    def _read(self, body: Mapping[str, Any], parent_words: str | None) -> None:
        if name := provider_history_key(body):
            raise InputError(
                f"{name}: the gate has not seen what the provider keeps, so the verifier cannot; "
                "send the whole conversation instead"
            )
        request = read_request(body, self._gate.conversations.normalize)
        messages = self._run.without_sent_back(request.messages)
        if parent_words is not None:
            messages = self._gate.conversations.delegated(messages, parent_words)
        self._request = replace(
            request, messages=messages, tools=without_credentials(request.tools)
        )
        self._gate.warn_of_unknown_names(self._request)
        verifier = self._gate.verifier
        may_act = self._request.tools or self._text_is_plan()
        if verifier and self._gate.eager and may_act and not self._saved() and self._is_sampled():
            self._pending = verifier.start(self._request, text_plans=bool(self._text_plans))

    def _text_is_plan(self) -> bool:
        if self._text_plans is not None:
            return self._text_plans
        return self._may_plan_in_text and not any(
            "tool_call_id" in message for message in self._request.messages
        )

    def _read_runner(
        self, read_tool: ReadTool | None, loop: asyncio.AbstractEventLoop | None
    ) -> ReadRunner | None:
        tool = read_tool if self._gate.runs_own_reads else self._gate.supplied_reads
        return ReadRunner(tool, loop) if tool else None

    def _decide(
        self, answer: Answer, final_tools: Collection[str], runner: ReadRunner | None
    ) -> Decision:
        output: dict[str, Any] = {"role": "assistant", "content": ""}
        plan, self._faults, ends = Plan(), [], time.monotonic() + _EMBEDDER_SECONDS
        try:
            output = answer.action_message(final_tools, text_is_plan=self._text_is_plan())
            plan = self._plan(answer.without_calls_to(final_tools), output)
            with until(ends):
                verdict = self._verdict(plan, final_tools, runner)
            if self._pending:
                ends = min(self._pending.ends, time.monotonic() + _EMBEDDER_SECONDS)
        except Exception as error:
            verdict = fault_for(error).verdict()
            if isinstance(error, PlanParseError):
                output["unreadable"] = str(error)
        finally:
            self.cancel()
        from_text = bool(output["content"]) and not answer.calls
        decision = Decision(uuid.uuid4().hex, plan, verdict, from_text=from_text)
        decision = self._gate.act_on(decision, self._run, can_continue=self.can_continue)
        with until(ends):
            decision = record(self._gate, decision, self._entry(decision, output))
        self._remember(decision, answer)
        return decision

    def _plan(self, answer: Answer, output: dict[str, Any]) -> Plan:
        """Parses `output`, the answer as it is logged, so that a replay gets the same plan."""
        # Called for its errors: it checks the calls against their raw copies, which `output` lacks.
        native_steps(answer, Catalog(self._request.tools))
        return parse_plan(output, self._request.tools)

    def _verdict(
        self, plan: Plan, final_tools: Collection[str], runner: ReadRunner | None
    ) -> Verdict:
        verifier, request, policy = self._gate.verifier, self._request, self._gate.policy
        if (settled := verdict_without_references(plan, request, policy)) is not None:
            return settled
        if not plan.steps:
            return self._judge(plan, NO_CALLS)
        if self._request_fault:
            self._faults = [self._request_fault]
            return self._judge(plan, self._faults)
        if verifier is None:
            return self._judge(plan, _NO_VERIFIER)
        actions = (step.tool for step in plan.steps if is_action(step, request, policy))
        if not (self._is_sampled() or any(map(self._gate.always_checks, actions))):
            return self._judge(plan, NOT_SAMPLED)
        if (repeated := self._verdict_on_retry(plan)) is not None:
            return replace(repeated, usage=Usage())
        return self._ask(verifier, plan, final_tools, runner)

    def _judge(self, plan: Plan, references: Sequence[Any] | Unchecked) -> Verdict:
        return judge(plan, references, self._request, self._gate.policy, quorum=self._quorum)

    def _verdict_on_retry(self, plan: Plan) -> Verdict | None:
        """The verdict from references that were saved at an earlier block, if they give one."""
        if saved := self._saved():
            verdict = self._judge(plan, saved)
            # A poll that stopped early left enough references to reject, but too few to approve.
            if verdict.status != "error" or len(saved) >= (self._quorum or 1):
                return verdict
        if self._run.had_block and (saved := self._run.references_against(plan)):
            verdict = self._judge(plan, saved)
            return None if verdict.verified else verdict
        return None

    def _ask(
        self,
        verifier: Verifier,
        plan: Plan,
        final_tools: Collection[str],
        runner: ReadRunner | None,
    ) -> Verdict:
        text_plans = bool(self._text_plans)
        pending = self._pending or verifier.start(self._request, plan, text_plans=text_plans)
        self._pending = pending
        replies = pending.replies(plan, runner, final_tools)
        self._faults = [reply for reply in replies if isinstance(reply, Fault)]
        return pending.verdict_on(plan, replies)

    @property
    def _quorum(self) -> int | None:
        return self._gate.verifier.quorum if self._gate.verifier else None

    @cached_property
    def _request_key(self) -> str:
        """Identifies a retry. Tools count by name, as a fallback model may define them its way."""
        names = [{"name": name} for name in sorted(tool_schemas(self._request.tools))]
        return Request(self._request.messages, names).sha256

    def _is_sampled(self) -> bool:
        coin = self._gate.coin
        if coin is None or self._run.had_block:
            return True
        return self._run.sampled.get_or_make(self._request_key, coin.flip)

    def _saved(self) -> tuple[Any, ...]:
        return self._run.references_for_request(self._request_key) if self._run.had_block else ()

    def _remember(self, decision: Decision, answer: Answer) -> None:
        if decision.then == "sent_back":
            self._run.note_sent_back(tuple(call.id for call in answer.calls))
        if decision.blocked:
            self._run.note_block(self._request_key, decision.plan, decision.verdict)
        elif decision.verdict.status in ("error", "rejected"):
            explanation = decision.verdict.explain(reveal_reference=False)
            logger.warning("turn %s went ahead unverified: %s", decision.turn_id, explanation)
        elif decision.plan.steps:
            self._run.note_progress(decision.verdict)

    def _entry(self, decision: Decision, output: dict[str, Any]) -> TurnEntry:
        return TurnEntry(
            id=decision.turn_id,
            request=self._request,
            output=output,
            verdict=decision.verdict,
            mode=self._gate.mode,
            action=decision.action,
            quorum=self._quorum,
            model=self._model,
            then=decision.then,
            faults=self._faults,
            run=self._run_id,
            thread=self._thread,
        )
