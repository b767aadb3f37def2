"""The gate as a LangChain callback."""

import asyncio
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from copy import copy
from functools import wraps
from typing import Any, Unpack
from uuid import UUID

from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.outputs import ChatGeneration, LLMResult

from spex_agents.errors import PlanRejected
from spex_agents.gate import Blocked, Gate, GatedRun, GateOptions
from spex_agents.gate.approvals import covers
from spex_agents.gate.nesting import OuterRun, inside_a_tool, other_ways_to_find
from spex_agents.gate.options import Log, without_a_loop
from spex_agents.langchain._compat import (
    ambient_config,
    check_frameworks,
    is_agent_step,
    is_graph_node,
    is_pause,
    raise_if_retry_hid,
    running_agents_response_format,
    structured_answer_tools,
)
from spex_agents.langchain._dispatch import NeedsDecisions, decides
from spex_agents.langchain._model_call import ModelCall, answered_tools, use_edits
from spex_agents.langchain._passed_turns import PassedTurn, PassedTurns, ToolStart
from spex_agents.langchain._saved_on_messages import save_on, saved_in
from spex_agents.langchain._spans import Span, Spans
from spex_agents.verification.verifier import Verifier

_NO_APPROVAL = (
    "no unspent verdict covers these arguments: the call was changed, has already run, "
    "or was made by code and not by a verified turn"
)


def _verifier_may_come_first(init: Callable[..., None]) -> Callable[..., None]:
    """As for the other adapters, also beside `log=`. Released programs give the log first."""

    @wraps(init)
    def either_way(self: object, /, *args: Any, **settings: Any) -> None:
        if args and (isinstance(args[0], Verifier) or (args[0] is None and "log" in settings)):
            init(self, *args[1:], verifier=args[0], **settings)
        else:
            init(self, *args, **settings)

    return either_way


class SpexCallback(BaseCallbackHandler):
    """Records each model turn. Given a verifier, raises `PlanRejected` before any of its tools run.

    Pass it as `config={"callbacks": [handler]}`, so that it sees the tools as well as the model.
    One handler serves any number of runs at once.

    Args:
        verifier: Without one, turns are only recorded and held to the policy's limits. It may be
            the first argument.
        log: A path or a `PlanLog`.
        text_plans: Whether text can be a plan. By default it can outside `create_agent`, where the
            model has no tools, is asked for no JSON and has seen no tool result. It never can
            under `Policy.for_agents`.
        options: See `GateOptions`. `on_reject` is "raise" or "ask", and `run_reads` takes the tools
            that the verifier may run.
    """

    raise_error = True

    @_verifier_may_come_first
    def __init__(
        self,
        log: Log = None,
        verifier: Verifier | None = None,
        *,
        text_plans: bool | None = None,
        **options: Unpack[GateOptions],
    ) -> None:
        gate = Gate(verifier, log=log, **without_a_loop(options, "SpexCallback"))
        check_frameworks(gate)
        self._use(gate, text_plans)

    def flush(self, timeout: float | None = None) -> bool:
        """Waits for the checks in the background and for the observers. False if time ran out."""
        return self._gate.flush(timeout)

    def _use(self, gate: Gate, text_plans: bool | None) -> None:
        self._gate = gate
        self._text_plans = text_plans
        self._spans = Spans()
        self._turns = PassedTurns()

    def __deepcopy__(self, memo: object) -> "SpexCallback":
        """A copied model or config must still report to the handler that holds its approvals."""
        return self

    def on_chain_start(self, serialized: Any, inputs: Any, *, run_id: UUID, **event: Any) -> None:
        with self._gate.failing_closed():
            span = self._spans.start(run_id, event)
            if is_graph_node(event):
                span.is_node, span.inputs = True, inputs
                span.is_agent_step = is_agent_step(event)

    @decides
    def on_chain_end(self, outputs: Any, *, run_id: UUID, **event: Any) -> NeedsDecisions:
        with self._ending(run_id) as span:
            for model, message in span.undecided if span else ():
                yield from self._decide(
                    model, [message], answered_tools(_messages_written(outputs))
                )
            raise_if_retry_hid(span.rejection if span else None)

    def on_chain_error(self, error: BaseException, *, run_id: UUID, **event: Any) -> None:
        with self._ending(run_id) as span:
            for model, _ in span.undecided if span else ():
                _model_call(model).turn.cancel()
            if span and isinstance(error, asyncio.CancelledError):
                span.cancel_decisions()

    def on_chat_model_start(
        self, serialized: Any, messages: list[list[BaseMessage]], *, run_id: UUID, **event: Any
    ) -> None:
        self._start_model(messages[0], run_id, event)

    def on_llm_start(
        self, serialized: Any, prompts: list[str], *, run_id: UUID, **event: Any
    ) -> None:
        self._start_model(prompts[0], run_id, event)

    def on_llm_new_token(self, token: Any, *, run_id: UUID, **event: Any) -> None:
        with self._gate.failing_closed():
            span = self._spans.get(run_id)
            if not (span and span.is_ignored):
                _model_call(span).add_chunk(event.get("chunk"))

    @decides
    def on_llm_end(self, response: LLMResult, *, run_id: UUID, **event: Any) -> NeedsDecisions:
        with self._ending(run_id) as span:
            if span and span.is_ignored:
                return
            messages = [
                each.message if isinstance(each, ChatGeneration) else AIMessage(each.text)
                for each in response.generations[0]
            ]
            may_be_final = _model_call(span).may_answer_by_call
            assert span is not None
            if (
                may_be_final
                and _has_calls(messages[0])
                and span.in_agent_loop()
                and (node := span.node())
            ):
                # Only the node's output tells a structured answer from a call.
                node.undecided.append((span, messages[0]))
            else:
                yield from self._decide(span, messages)

    def on_llm_error(self, error: BaseException, *, run_id: UUID, **event: Any) -> None:
        with self._ending(run_id) as span:
            if span and span.model_call:
                span.model_call.turn.cancel()

    def on_tool_start(
        self, serialized: dict[str, Any], input_str: str, *, run_id: UUID, **event: Any
    ) -> None:
        with self._gate.failing_closed():
            span = self._spans.start(run_id, event)
            span.note_tool(event.get("tool_call_id"))
            args = input_str if event.get("inputs") is None else event["inputs"]
            call = ToolStart(serialized["name"], args, event.get("tool_call_id"), span.place)
            try:
                if self._needs_approval(span, call) and not self._may_start(span, call):
                    raise self._run_of(span).refuse(call.tool, args, _NO_APPROVAL)
            except PlanRejected:
                with self._ending(run_id):  # LangChain reports no end for a tool that never began.
                    raise

    def on_tool_end(self, output: Any, *, run_id: UUID, **event: Any) -> None:
        self._end_tool(run_id, failed=getattr(output, "status", None) == "error")

    def on_tool_error(self, error: BaseException, *, run_id: UUID, **event: Any) -> None:
        self._end_tool(run_id, failed=True, paused=is_pause(error))

    def on_retriever_start(
        self, serialized: Any, query: str, *, run_id: UUID, **event: Any
    ) -> None:
        self.on_chain_start(serialized, query, run_id=run_id, **event)

    def on_retriever_end(self, documents: Any, *, run_id: UUID, **event: Any) -> None:
        self.on_chain_end(documents, run_id=run_id)

    def on_retriever_error(self, error: BaseException, *, run_id: UUID, **event: Any) -> None:
        self.on_chain_error(error, run_id=run_id)

    @contextmanager
    def _ending(self, run_id: UUID) -> Iterator[Span | None]:
        with self._gate.failing_closed():
            span = self._spans.pop(run_id)
            try:
                yield span
            finally:
                if span and span.parent is None:
                    self._turns.end(span.root)

    def _start_model(self, messages: Any, run_id: UUID, event: Mapping[str, Any]) -> None:
        with self._gate.failing_closed():
            span = self._spans.start(run_id, event)
            for ancestor in span.ancestors():
                ancestor.asked_model = True
            if not self._judges(span):
                span.is_ignored = True
                return
            in_agent = span.in_agent_loop()
            text_plans = False if in_agent else self._text_plans
            with inside_a_tool(outer) if (outer := self._run_around(span)) else nullcontext():
                call = ModelCall(self._run_of(span), messages, event, text_plans)
            span.note_model_call(call)
            if in_agent and call.may_answer_by_call:
                call.final_tools |= structured_answer_tools(running_agents_response_format())

    def _run_of(self, span: Span) -> GatedRun:
        return GatedRun(self._gate, id=span.root.run_id, thread=span.place.thread)

    def _run_around(self, span: Span | None) -> OuterRun | None:
        """For a span that is a tool or inside one, the run of the agent that started the first."""
        tool = span and span.outermost_tool()
        return self._run_of(tool).as_outer(tool.conversation) if tool else None

    def _judges(self, model: Span) -> bool:
        return True

    def _needs_approval(self, span: Span, call: ToolStart) -> bool:
        return self._gate.guards(call.tool)

    def _decide(
        self, span: Span, messages: Sequence[BaseMessage], final_tools: Collection[str] = ()
    ) -> NeedsDecisions:
        call, node, runs = _model_call(span), span.node(), []
        finals = {*final_tools, *call.final_tools}
        for message in messages:
            with span.deciding():
                outcome = yield call.turn, call.answer(message, finals), finals
            rejection = outcome.error if isinstance(outcome, Blocked) else None
            if node:
                node.rejection = rejection
            if rejection:
                call.turn.give_back()
                raise rejection
            use_edits(message, outcome)
            runs.append(copy(call.run))
        for message, run in zip(messages, runs, strict=True):
            if to_run := sum(self._gate.guards(step.tool) for step in run.approved):
                self._turns.add(span.root, PassedTurn(run, span.place, to_run))
            if run.approved and run.thread is not None and isinstance(message, AIMessage):
                save_on(message, run)

    def _may_start(self, span: Span, call: ToolStart) -> bool:
        outer = span.approved_tool()
        if outer and not outer.asked_model and outer.place == span.place:
            return True  # No model chose this call: it is part of a tool that was approved.
        for turn in self._turns_that_may_hold(span, call):
            if approval := turn.run.try_to_admit(call.tool, call.args):
                span.approval = turn, approval
                return True
        return False

    def _turns_that_may_hold(self, span: Span, call: ToolStart) -> Iterator[PassedTurn]:
        yield from self._turns.candidates_for(span.root, call)
        if (thread := span.place.thread) is not None:
            for run, unanswered in saved_in(self._gate, span.graph_state(), thread):
                if any(covers(step, call.tool, call.args) for step in unanswered):
                    yield PassedTurn(run, span.place, 1)

    def _end_tool(self, run_id: UUID, failed: bool, paused: bool = False) -> None:
        with self._ending(run_id) as span:
            if span and span.approval:
                turn, approval = span.approval
                if failed:  # It may be retried, or resumed after a pause.
                    turn.run.release(approval, paused=paused)
                else:
                    turn.to_run -= 1


def _run_around_this_tool() -> OuterRun | None:
    """A callback cannot set a context variable for a tool, but the tool's config names its span."""
    callbacks: Any = ambient_config().get("callbacks")
    found = (
        handler._run_around(handler._spans.get(callbacks.parent_run_id))
        for handler in getattr(callbacks, "inheritable_handlers", ())
        if isinstance(handler, SpexCallback)
    )
    return next(filter(None, found), None)


other_ways_to_find.append(_run_around_this_tool)


def _model_call(span: Span | None) -> ModelCall:
    if span is None or span.model_call is None:
        raise LookupError("the handler did not see this model call start")
    return span.model_call


def _has_calls(message: BaseMessage) -> bool:
    return isinstance(message, AIMessage) and bool(message.tool_calls or message.invalid_tool_calls)


def _messages_written(outputs: Any) -> list[Any]:
    commands = outputs if isinstance(outputs, list) else [outputs]
    updates = [getattr(command, "update", command) for command in commands]
    return [
        message
        for update in updates
        if isinstance(update, dict)
        for message in update.get("messages", ())
    ]
