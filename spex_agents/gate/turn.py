"""One call to the model: its request, and the decision on its answer."""

import asyncio
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

from spex_agents.chat.answers import Answer, read_answer
from spex_agents.chat.request import (
    Request,
    asks_for_json,
    offers_tools,
    provider_history_key,
    read_request,
)
from spex_agents.chat.tools import without_credentials
from spex_agents.errors import InputError
from spex_agents.gate.deciding import Deciding
from spex_agents.gate.faults import fault_for
from spex_agents.gate.gate import Gate, on_a_thread
from spex_agents.gate.memory import BlockMemory
from spex_agents.gate.nesting import outer_run, reading_for_verifier
from spex_agents.gate.outcomes import Outcome, Paused
from spex_agents.gate.state import RunState
from spex_agents.gate.turn_check import TurnCheck
from spex_agents.gate.waiting import WaitForPerson
from spex_agents.threads import in_background
from spex_agents.verification.reads import ReadRunner, ReadTool


class Turn:
    """What `GatedRun.begin` returns. Nothing here raises: the `Outcome` says what may run.

    Attributes:
        id: The id of the first answer's record in the log.
    """

    def __init__(
        self,
        gate: Gate,
        state: RunState,
        memory: BlockMemory,
        body: Mapping[str, Any],
        text_plans: bool | None,
    ) -> None:
        self.id = uuid.uuid4().hex
        # For this package's adapters: what to call as a wait for a person begins, and where the log
        # gets MCP annotations from.
        self.on_wait: Callable[[], object] = lambda: None
        tools = body.get("tools") if isinstance(body, Mapping) else None
        self.annotated_tools: Sequence[Any] = tools if isinstance(tools, list | tuple) else ()
        self._outer = outer_run()
        memory = memory.within(self._outer if gate.enforcing else None)
        self._gate, self._state, self._memory = gate, state, memory
        self._check = TurnCheck(gate, state, memory, text_plans=bool(text_plans))
        self._model: str | None = None
        self._text_is_plan = bool(text_plans)
        self._answers: list[Deciding] = []
        try:
            self._read(body, text_plans)
        except Exception as error:
            self._check.unreadable = fault_for(error)

    def decide(
        self,
        answer: Any,
        *,
        final_tools: Collection[str] = (),
        read_tool: ReadTool | None = None,
        can_continue: bool = True,
    ) -> Outcome:
        """Blocks the thread until the verdict is in and its record is on disk.

        Args:
            answer: The model's message or response, as any provider gives it. For a response with
                several choices, call this once for each.
            final_tools: Tools that carry a structured final answer, and never run.
            read_tool: Runs a `Step` with the agent's own tools. It is used only with
                `run_reads=True`, and only for reads.
            can_continue: False if this answer can be neither sent back nor paused.
        """
        deciding = self._take(answer, final_tools, self._runner(read_tool, None), can_continue)
        outcome = deciding.decide()
        wait = self._wait_after(deciding, outcome)
        return wait.outcome() if wait else outcome

    async def adecide(
        self,
        answer: Any,
        *,
        final_tools: Collection[str] = (),
        read_tool: ReadTool | None = None,
        can_continue: bool = True,
    ) -> Outcome:
        """`decide`, off the event loop. An async `read_tool` runs on the caller's loop."""
        runner = self._runner(read_tool, asyncio.get_running_loop())
        deciding = self._take(answer, final_tools, runner, can_continue)
        try:
            outcome = await on_a_thread(deciding.decide)
            wait = self._wait_after(deciding, outcome)
            return await wait.aoutcome() if wait else outcome
        except asyncio.CancelledError:
            deciding.is_abandoned = True
            self.cancel()
            if self._gate.policy.limits:  # They may be counted already, or just now.
                in_background(deciding.reserved.abandon)
            raise

    def cancel(self) -> None:
        """Stops asking the verifier. Call it if the model call fails or is abandoned."""
        self._check.cancel()
        for deciding in self._answers if not self._gate.background else ():
            deciding.check.cancel()

    def give_back(self) -> None:
        """Takes the calls out of the limits' totals, if they were allowed but will never start."""
        for deciding in self._answers:
            deciding.reserved.abandon()

    def _read(self, body: Mapping[str, Any], text_plans: bool | None) -> None:
        gate, check = self._gate, self._check
        if isinstance(model := body.get("model") or body.get("model_name"), str):
            self._model = model
        is_only_way = not (gate.policy.agents or offers_tools(body) or asks_for_json(body))
        self._text_is_plan = is_only_way if text_plans is None else text_plans
        request = check.request = self._request_in(body)
        if text_plans is None and is_only_way:
            self._text_is_plan = not any("tool_call_id" in each for each in request.messages)
        gate.warn_of_unknown_names(request)
        if gate.eager and (request.tools or self._text_is_plan):
            # This may be on an event loop. A retry that goes unnoticed only wastes a call.
            check.start_early(() if self._memory.is_shared else self._memory.recall())

    def _request_in(self, body: Mapping[str, Any]) -> Request:
        if name := provider_history_key(body):
            raise InputError(
                f"{name}: the gate has not seen what the provider keeps, so the verifier cannot; "
                "send the whole conversation instead"
            )
        conversations = self._gate.conversations
        request = read_request(body, conversations.normalize)
        messages = request.messages
        if self._gate.on_reject == "replan" or self._state.sent_back:
            messages = self._memory.without_sent_back(messages)
        if self._outer:  # Another model wrote this agent's task.
            messages = conversations.delegated(messages, self._outer.users_words())
        return replace(request, messages=messages, tools=without_credentials(request.tools))

    def _take(
        self,
        answer: Any,
        final_tools: Collection[str],
        runner: ReadRunner | None,
        can_continue: bool,
    ) -> Deciding:
        check, self._check.pending = copy(self._check), None
        deciding = Deciding(
            gate=self._gate,
            state=self._state,
            memory=self._memory,
            check=check,
            outer=self._outer,
            turn_id=uuid.uuid4().hex if self._answers else self.id,
            model=self._model,
            answer=answer if isinstance(answer, Answer) else read_answer(answer),
            text_is_plan=self._text_is_plan,
            final_tools=final_tools,
            runner=runner,
            annotated_tools=self.annotated_tools,
            can_continue=can_continue,
        )
        self._answers.append(deciding)
        return deciding

    def _wait_after(self, deciding: Deciding, outcome: Outcome) -> WaitForPerson | None:
        if isinstance(outcome, Paused) and self._gate.on_reject == "ask":
            self.on_wait()
            return WaitForPerson(deciding, outcome)
        return None

    def _runner(
        self, read_tool: ReadTool | None, loop: asyncio.AbstractEventLoop | None
    ) -> ReadRunner | None:
        tool = read_tool if self._gate.runs_own_reads else self._gate.supplied_reads
        with reading_for_verifier():
            return ReadRunner(tool, loop) if tool else None
