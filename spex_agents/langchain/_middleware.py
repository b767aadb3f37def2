"""The gate as middleware for `create_agent`."""

import uuid
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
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
from spex_agents.gate import Blocked, Gate, GatedRun, Outcome, Turn
from spex_agents.gate.gate import on_a_thread
from spex_agents.gate.options import Log, OnReject, OtherOptions
from spex_agents.langchain._compat import (
    ambient_config,
    check_frameworks,
    has_left_its_node,
    own_callbacks,
    raise_if_retry_hid,
    structured_answer_tools,
)
from spex_agents.langchain._model_call import answered_tools, last_turn, thread_in, use_edits
from spex_agents.langchain._reads import AgentReads
from spex_agents.langchain._review import ask_person
from spex_agents.langchain._saved_turn import (
    SavedTurn,
    judged_message,
    save_turn,
    saved_turn,
    send_back,
)
from spex_agents.langchain._subagents import SubagentCallback, pass_on
from spex_agents.langchain._watchers import ModelWatcher, ToolWatcher
from spex_agents.recent import Recent
from spex_agents.verification.verifier import Verifier

ToolResult = ToolMessage | Command[Any]

_REMEMBERED_REJECTIONS = 256


class SpexState(AgentState[Any]):
    spex_run: NotRequired[Annotated[str, PrivateStateAttr]]
    spex_turn: NotRequired[Annotated[SavedTurn | None, PrivateStateAttr]]
    # Only release 0.2.0 wrote this. It is read when a run that it paused goes on.
    spex_declined: NotRequired[Annotated[list[dict[str, Any]], PrivateStateAttr]]


class SpexMiddleware(AgentMiddleware[SpexState, Any, Any]):
    """Verifies each turn of a `create_agent` agent before any of its tools run.

    Args:
        verifier: Without one, turns are only recorded and held to the policy's limits.
        log: A path or a `PlanLog`.
        options: See `GateOptions`. After `on_reject="interrupt"`, resume with
            `Command(resume={"type": "approve", "by": name})`, "reject" or "edit", or with
            `{"decisions": [...]}` as for `HumanInTheLoopMiddleware`.
    """

    state_schema = SpexState

    def __init__(
        self,
        verifier: Verifier | None = None,
        *,
        log: Log = None,
        on_reject: OnReject = "raise",
        **options: Unpack[OtherOptions],
    ) -> None:
        self._gate = Gate(verifier, log=log, on_reject=on_reject, **options)
        check_frameworks(self._gate)
        # By run, the block of its latest model call, until `after_model` has seen it.
        self._rejections: Recent[str, PlanRejected] = Recent(_REMEMBERED_REJECTIONS)
        self._subagents = SubagentCallback(self._gate)

    def flush(self, timeout: float | None = None) -> bool:
        """Waits for the checks in the background and for the observers. False if time ran out."""
        return self._gate.flush(timeout)

    def before_agent(self, state: SpexState, runtime: Runtime[Any]) -> dict[str, Any]:
        return {"spex_run": uuid.uuid4().hex, "spex_turn": None, "spex_declined": []}

    async def abefore_agent(self, state: SpexState, runtime: Runtime[Any]) -> dict[str, Any]:
        return self.before_agent(state, runtime)

    def wrap_model_call(
        self, request: ModelRequest[Any], handler: Callable[[ModelRequest[Any]], ModelResponse[Any]]
    ) -> ExtendedModelResponse[Any]:
        with ModelWatcher(self._run_behind(request), request.tools).watching() as watcher:
            response = handler(request)
            with self._gate.failing_closed():
                turn, answer, finals = _turn_and_answer(watcher, request, response)
                read = AgentReads(request, self._gate.policy).run
                outcome = turn.decide(answer, final_tools=finals, read_tool=read)
                return self._conclude(request, response, watcher.run, outcome)
        return ExtendedModelResponse(response)

    async def awrap_model_call(
        self,
        request: ModelRequest[Any],
        handler: Callable[[ModelRequest[Any]], Awaitable[ModelResponse[Any]]],
    ) -> ExtendedModelResponse[Any]:
        with ModelWatcher(self._run_behind(request), request.tools).watching() as watcher:
            response = await handler(request)
            with self._gate.failing_closed():
                turn, answer, finals = _turn_and_answer(watcher, request, response)
                read = AgentReads(request, self._gate.policy).arun
                outcome = await turn.adecide(answer, final_tools=finals, read_tool=read)
                return self._conclude(request, response, watcher.run, outcome)
        return ExtendedModelResponse(response)

    @hook_config(can_jump_to=["model", "end"])
    def after_model(self, state: SpexState, runtime: Runtime[Any]) -> dict[str, Any] | None:
        # A resume restarts this hook, so it acts on the saved verdict and never verifies again.
        raise_if_retry_hid(self._rejections.pop(state.get("spex_run", "")))
        if (saved := saved_turn(state)) and saved["review"]:
            return ask_person(self._run_in(state), saved, state["messages"])
        return send_back(saved, state["messages"])

    @hook_config(can_jump_to=["model", "end"])
    async def aafter_model(self, state: SpexState, runtime: Runtime[Any]) -> dict[str, Any] | None:
        if (saved := saved_turn(state)) and saved["review"]:
            return await on_a_thread(self.after_model, state, runtime)
        return self.after_model(state, runtime)

    def wrap_tool_call(
        self, request: ToolCallRequest, handler: Callable[[ToolCallRequest], ToolResult]
    ) -> ToolResult:
        run, call = self._run_in(request.state), request.tool_call
        if reason := self._objection_to(request, run):
            raise run.refuse(call["name"], call["args"], reason)
        with self._inside(request, run):
            return handler(request)

    async def awrap_tool_call(
        self, request: ToolCallRequest, handler: Callable[[ToolCallRequest], Awaitable[ToolResult]]
    ) -> ToolResult:
        run, call = self._run_in(request.state), request.tool_call
        if reason := self._objection_to(request, run):
            raise await on_a_thread(run.refuse, call["name"], call["args"], reason)
        with self._inside(request, run):
            return await handler(request)

    def _run_behind(self, request: ModelRequest[Any]) -> GatedRun:
        info = request.runtime.execution_info
        return self._run_in(request.state, info.task_id if info else None)

    def _run_in(self, state: Mapping[str, Any], otherwise: str | None = None) -> GatedRun:
        config = ambient_config()
        thread = thread_in(config.get("configurable")) or thread_in(config.get("metadata"))
        with self._gate.failing_closed():
            if self._gate.enforcing and (saved := saved_turn(state)):
                return GatedRun.load(self._gate, saved["snapshot"], thread=thread)
        return GatedRun(self._gate, id=state.get("spex_run") or otherwise, thread=thread)

    def _conclude(
        self,
        request: ModelRequest[Any],
        response: ModelResponse[Any],
        run: GatedRun,
        outcome: Outcome,
    ) -> ExtendedModelResponse[Any]:
        if isinstance(outcome, Blocked):
            self._rejections.drop_if(has_left_its_node)  # A traceback holds its run's whole state.
            raise self._rejections.put(run.id, outcome.error)
        self._rejections.pop(run.id)
        message, _ = last_turn(response.result)
        if not (message and self._gate.enforcing):
            return ExtendedModelResponse(response)
        use_edits(message, outcome)
        saved = save_turn(request.state["messages"], message, run, outcome)
        return ExtendedModelResponse(response, Command(update={"spex_turn": saved}))

    def _objection_to(self, request: ToolCallRequest, run: GatedRun) -> str | None:
        """A `ToolWatcher` spends the approval later, on the arguments that the tool is given."""
        call, saved = request.tool_call, saved_turn(request.state)
        if not self._gate.guards(call["name"]):
            return None
        message = saved and judged_message(saved, request.state["messages"])
        if not message or all(c["id"] != request.runtime.tool_call_id for c in message.tool_calls):
            return "no verdict covers this call"
        return run.objection_to(call["name"], call["args"])

    @contextmanager
    def _inside(self, request: ToolCallRequest, run: GatedRun) -> Iterator[None]:
        with run.tool_scope(request.state["messages"]) as outer:
            with self._gate.failing_closed():
                callbacks = own_callbacks(request.runtime.config)
                self._subagents.attach_to(callbacks)
                ToolWatcher(run).attach_to(callbacks)
                pass_on(request.runtime.config, outer)
            yield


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
