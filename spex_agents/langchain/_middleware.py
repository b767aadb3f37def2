"""The gate as middleware for `create_agent`."""

import uuid
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Annotated, Any, NotRequired, Unpack

from langchain.agents.middleware.types import (
    AgentMiddleware,
    AgentState,
    ExtendedModelResponse,
    ModelRequest,
    ModelResponse,
    PrivateStateAttr,
    ToolCallRequest,
    hook_config,
)
from langchain_core.messages import AIMessage, ToolMessage
from langgraph.runtime import Runtime
from langgraph.types import Command

from spex_agents.chat.answers import Answer
from spex_agents.errors import PlanRejected
from spex_agents.gate.decision import Decision
from spex_agents.gate.gate import Gate
from spex_agents.gate.options import GateOptions, Log, OnReject
from spex_agents.gate.run import Run
from spex_agents.gate.turn import Turn
from spex_agents.langchain._framework import (
    has_left_its_node,
    own_callbacks,
    raise_if_retry_hid,
    structured_answer_tools,
)
from spex_agents.langchain._model_call import answered_tools, last_turn
from spex_agents.langchain._reads import AgentReads
from spex_agents.langchain._review import PersonsDecision, apply_review, ask_person, was_declined
from spex_agents.langchain._saved_turn import SavedTurn, approved_step, save_turn, send_back
from spex_agents.langchain._subagents import SubagentCallback, pass_on_user_words
from spex_agents.langchain._watchers import ModelWatcher, ToolWatcher
from spex_agents.recent import Recent
from spex_agents.threads import off_the_loop
from spex_agents.verification.verifier import Verifier

ToolResult = ToolMessage | Command[Any]

_REMEMBERED_RUNS = 1024
_REMEMBERED_REJECTIONS = 256


class SpexState(AgentState[Any]):
    spex_run: NotRequired[Annotated[str, PrivateStateAttr]]
    spex_turn: NotRequired[Annotated[SavedTurn | None, PrivateStateAttr]]
    # Calls that a person declined in a run that went on. They stay blocked until it ends.
    spex_declined: NotRequired[Annotated[list[dict[str, Any]], PrivateStateAttr]]


class SpexMiddleware(AgentMiddleware[SpexState, Any, Any]):
    """Verifies each turn of a `create_agent` agent before any of its tools run.

    Args:
        verifier: Without one, turns are only recorded.
        log: A path or a `PlanLog`.
        on_reject: "raise" raises `PlanRejected`. "replan" tells the agent which fields differ, and
            raises once `max_replans` new plans have failed with none verified between them.
            "interrupt" pauses for a person; resume with `Command(resume={"type": "approve"})`,
            "reject" or "edit", or with `{"decisions": [...]}` as for `HumanInTheLoopMiddleware`.
        options: `shadow`, `ratio`, `seed`, `always_check`, `eager`, `unsafe_fail_open`, `policy`,
            and `run_reads=True` to let the verifier run the policy's reads.
    """

    state_schema = SpexState

    def __init__(
        self,
        verifier: Verifier | None = None,
        *,
        log: Log = None,
        on_reject: OnReject = "raise",
        max_replans: int = 2,
        **options: Unpack[GateOptions],
    ) -> None:
        self._gate = Gate(
            verifier, log, options, holds_tools=True, on_reject=on_reject, max_replans=max_replans
        )
        # Not in the agent's state, where tools and streams could read the verifier's references.
        self._runs: Recent[str, Run] = Recent(_REMEMBERED_RUNS)
        # By run, the block of its latest model call, until `after_model` has seen it.
        self._rejections: Recent[str, PlanRejected] = Recent(_REMEMBERED_REJECTIONS)
        self._subagents = SubagentCallback(self._gate)

    def before_agent(self, state: SpexState, runtime: Runtime[Any]) -> dict[str, Any]:
        return {"spex_run": uuid.uuid4().hex, "spex_turn": None, "spex_declined": []}

    async def abefore_agent(self, state: SpexState, runtime: Runtime[Any]) -> dict[str, Any]:
        return self.before_agent(state, runtime)

    def wrap_model_call(
        self, request: ModelRequest[Any], handler: Callable[[ModelRequest[Any]], ModelResponse[Any]]
    ) -> ExtendedModelResponse[Any]:
        with self._watching(request) as watcher:
            response, decision = handler(request), None
            with self._gate.failing_closed():
                turn, answer, final_tools = _turn_and_answer(watcher, request, response)
                decision = turn.decide(
                    answer, final_tools, AgentReads(request, self._gate.policy).run
                )
        return self._conclude(request, response, decision, watcher.run)

    async def awrap_model_call(
        self,
        request: ModelRequest[Any],
        handler: Callable[[ModelRequest[Any]], Awaitable[ModelResponse[Any]]],
    ) -> ExtendedModelResponse[Any]:
        with self._watching(request) as watcher:
            response, decision = await handler(request), None
            with self._gate.failing_closed():
                turn, answer, final_tools = _turn_and_answer(watcher, request, response)
                decision = await turn.adecide(
                    answer, final_tools, AgentReads(request, self._gate.policy).arun
                )
        return self._conclude(request, response, decision, watcher.run)

    @hook_config(can_jump_to=["model", "end"])
    def after_model(self, state: SpexState, runtime: Runtime[Any]) -> dict[str, Any] | None:
        """Acts on the saved verdict. A resume restarts this hook, so it must not verify again."""
        raise_if_retry_hid(self._rejections.pop(state.get("spex_run", "")))
        saved = state.get("spex_turn")
        if saved and saved["status"] == "undecided":
            return self._reviewed(state, saved, ask_person(saved))
        return send_back(saved, state["messages"])

    @hook_config(can_jump_to=["model", "end"])
    async def aafter_model(self, state: SpexState, runtime: Runtime[Any]) -> dict[str, Any] | None:
        raise_if_retry_hid(self._rejections.pop(state.get("spex_run", "")))
        saved = state.get("spex_turn")
        if saved and saved["status"] == "undecided":
            return await off_the_loop(partial(self._reviewed, state, saved, ask_person(saved)))
        return send_back(saved, state["messages"])

    def wrap_tool_call(
        self, request: ToolCallRequest, handler: Callable[[ToolCallRequest], ToolResult]
    ) -> ToolResult:
        if refuse := self._guard(request):
            raise refuse()
        return handler(request)

    async def awrap_tool_call(
        self, request: ToolCallRequest, handler: Callable[[ToolCallRequest], Awaitable[ToolResult]]
    ) -> ToolResult:
        if refuse := self._guard(request):
            raise await off_the_loop(refuse)
        return await handler(request)

    @contextmanager
    def _watching(self, request: ModelRequest[Any]) -> Iterator[ModelWatcher]:
        info = request.runtime.execution_info
        key = str(request.state.get("spex_run") or (info and info.task_id))
        run = self._runs.get(key) or Run(key)
        # The count is kept in the state, so that it holds when another process resumes the run.
        saved: Any = request.state.get("spex_turn")
        run.replans = saved["replans"] if saved else 0
        if run.replans:
            run.had_block = run.had_rejection = True
        try:
            with ModelWatcher(self._gate, run, request.tools).watching() as watcher:
                yield watcher
        finally:
            if run.had_block or run.sampled:
                self._runs.put(key, run)

    def _conclude(
        self,
        request: ModelRequest[Any],
        response: ModelResponse[Any],
        decision: Decision | None,
        run: Run,
    ) -> ExtendedModelResponse[Any]:
        if decision is None or not self._gate.enforcing:
            return ExtendedModelResponse(response)
        message, _ = last_turn(response.result)
        if decision.blocked and not (message and decision.then):
            self._rejections.drop_if(has_left_its_node)  # A traceback holds its run's whole state.
            raise self._rejections.put(run.id, decision.rejection())
        self._rejections.pop(run.id)
        saved = None
        if message and (decision.blocked or decision.plan.steps):
            saved = save_turn(request.state["messages"], message, decision, run.replans)
        return ExtendedModelResponse(response, Command(update={"spex_turn": saved}))

    def _reviewed(
        self, state: SpexState, saved: SavedTurn, decisions: list[PersonsDecision]
    ) -> dict[str, Any]:
        update = apply_review(self._gate, saved, decisions, state["messages"])
        declined = [*state.get("spex_declined", ()), *update.get("spex_declined", ())]
        return update | {"spex_declined": declined}

    def _guard(self, request: ToolCallRequest) -> Callable[[], PlanRejected] | None:
        """None if the tool may start. Else a function that logs the refusal and gives the error."""
        with self._gate.failing_closed():
            callbacks = own_callbacks(request.runtime.config)
            self._subagents.attach_to(callbacks)
            pass_on_user_words(request.runtime.config, request.state["messages"])
            if not self._gate.enforcing:
                return None
            saved = request.state.get("spex_turn")
            turn_id = saved and saved["id"]
            tool, args = request.tool_call["name"], request.tool_call["args"]
            step = approved_step(saved, request)
            if step is None and self._gate.guards(tool):
                reason = "no verdict covers these arguments"
                return partial(self._gate.refuse, tool, args, reason, turn_id)
            is_reviewed = saved and saved["verdict"] is not None
            if not is_reviewed and was_declined(request, self._gate.policy):
                return partial(self._gate.refuse, tool, args, "a person declined it", turn_id)
            ToolWatcher(self._gate, step, turn_id).attach_to(callbacks)
        return None


def _turn_and_answer(
    watcher: ModelWatcher, request: ModelRequest[Any], response: ModelResponse[Any]
) -> tuple[Turn, Answer, set[str]]:
    message = last_turn(response.result)[0] or AIMessage("")
    call = watcher.call_behind(message)
    if call is None:  # Other middleware answered in the model's place.
        system = [request.system_message] if request.system_message else []
        settings = {"tool_choice": request.tool_choice}
        call = watcher.open([*system, *request.messages], {"invocation_params": settings})
    final_tools = call.final_tools | answered_tools(response.result)
    final_tools |= structured_answer_tools(request.response_format) - _names(request.tools)
    return call.turn, call.answer(message, final_tools), final_tools


def _names(tools: list[Any]) -> set[str]:
    return {tool.name for tool in tools if not isinstance(tool, dict)}
