"""The gate as a LangChain callback."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Unpack
from uuid import UUID

from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.messages import AIMessage, BaseMessage
from langchain_core.outputs import ChatGeneration, LLMResult

from spex_agents.gate.decision import Decision
from spex_agents.gate.gate import Gate
from spex_agents.gate.options import GateOptions, Log
from spex_agents.langchain._approvals import Approvals, ToolStart
from spex_agents.langchain._dispatch import may_wait
from spex_agents.langchain._framework import (
    raise_if_retry_hid,
    refuse_old_langgraph,
    running_agents_response_format,
    structured_answer_tools,
)
from spex_agents.langchain._model_call import ModelCall, answered_tools
from spex_agents.langchain._receipts import read_receipts, write_receipt
from spex_agents.langchain._spans import Span, Spans, graph_state, is_agent_step
from spex_agents.verification.verifier import Verifier

_NO_APPROVAL = (
    "no unspent verdict covers these arguments: the call was changed, has already run, "
    "or was made by code and not by a verified turn"
)


class SpexCallback(BaseCallbackHandler):
    """Records each model turn. Given a verifier, raises `PlanRejected` before any of its tools run.

    Pass it as `config={"callbacks": [handler]}`, so that it sees the tools as well as the model.
    One handler serves any number of runs at once.

    Args:
        log: A path or a `PlanLog`.
        verifier: Without one, turns are only recorded.
        text_plans: Whether text can be a plan. By default it can outside `create_agent`, where the
            model has no tools, is asked for no JSON and has seen no tool result. It never can
            under `Policy.for_agents`.
        options: `shadow`, `ratio`, `seed`, `always_check`, `eager`, `unsafe_fail_open`, `policy`,
            and `run_reads`, which takes the tools that the verifier may run as reads.
    """

    raise_error = True

    def __init__(
        self,
        log: Log = None,
        verifier: Verifier | None = None,
        *,
        text_plans: bool | None = None,
        **options: Unpack[GateOptions],
    ) -> None:
        self._use(Gate(verifier, log, options), text_plans)

    def _use(self, gate: Gate, text_plans: bool | None) -> None:
        if gate.enforcing:
            refuse_old_langgraph()
        self._gate = gate
        self._text_plans = text_plans
        self._spans = Spans()
        self._approvals = Approvals()

    def __deepcopy__(self, memo: object) -> "SpexCallback":
        """A copied model or config must still report to the handler that holds its approvals."""
        return self

    def on_chain_start(self, serialized: Any, inputs: Any, *, run_id: UUID, **event: Any) -> None:
        with self._gate.failing_closed():
            span = self._spans.start(run_id, event)
            if any(tag.startswith("graph:step:") for tag in event.get("tags") or ()):
                span.is_node, span.inputs = True, inputs
                span.is_agent_step = is_agent_step(event)

    @may_wait
    def on_chain_end(self, outputs: Any, *, run_id: UUID, **event: Any) -> None:
        with self._ending(run_id) as span:
            for model, message in span.undecided if span else ():
                self._decide(model, [message], answered_tools(_messages_written(outputs)))
            raise_if_retry_hid(span.rejection if span else None)

    def on_chain_error(self, error: BaseException, *, run_id: UUID, **event: Any) -> None:
        with self._ending(run_id) as span:
            for model, _ in span.undecided if span else ():
                _model_call(model).turn.cancel()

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

    @may_wait
    def on_llm_end(self, response: LLMResult, *, run_id: UUID, **event: Any) -> None:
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
                self._decide(span, messages)

    def on_llm_error(self, error: BaseException, *, run_id: UUID, **event: Any) -> None:
        with self._ending(run_id) as span:
            if span and span.model_call:
                span.model_call.turn.cancel()

    @may_wait
    def on_tool_start(
        self, serialized: dict[str, Any], input_str: str, *, run_id: UUID, **event: Any
    ) -> None:
        with self._gate.failing_closed():
            span = self._spans.start(run_id, event)
            span.is_tool = True
            args = input_str if event.get("inputs") is None else event["inputs"]
            call = ToolStart(serialized["name"], args, event.get("tool_call_id"), span.place)
            if self._needs_approval(span, call) and not self._may_start(span, call):
                with self._ending(run_id):  # LangChain reports no end for a tool that never began.
                    raise self._gate.refuse(call.tool, args, _NO_APPROVAL)

    def on_tool_end(self, output: Any, *, run_id: UUID, **event: Any) -> None:
        self._end_tool(run_id, failed=getattr(output, "status", None) == "error")

    def on_tool_error(self, error: BaseException, *, run_id: UUID, **event: Any) -> None:
        self._end_tool(run_id, failed=True)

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
                    self._approvals.end(span.root)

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
            run, words = span.root.run, span.parent_words()
            call = ModelCall(self._gate, run, messages, event, text_plans, words)
            span.note_model_call(call)
            if in_agent and call.may_answer_by_call:
                call.final_tools |= structured_answer_tools(running_agents_response_format())

    def _judges(self, model: Span) -> bool:
        return True

    def _needs_approval(self, span: Span, call: ToolStart) -> bool:
        return self._gate.guards(call.tool)

    def _decide(
        self, span: Span, messages: Sequence[BaseMessage], final_tools: Collection[str] = ()
    ) -> None:
        call = _model_call(span)
        final_tools = {*final_tools, *call.final_tools}
        decisions = [
            call.turn.decide(call.answer(message, final_tools), final_tools) for message in messages
        ]
        rejection = next((each.rejection() for each in decisions if each.blocked), None)
        if node := span.node():
            node.rejection = rejection
        if rejection:
            raise rejection
        for message, decision in zip(messages, decisions, strict=True):
            if self._gate.enforcing and decision.plan.steps:
                self._approve(span, message, decision)

    def _approve(self, span: Span, message: BaseMessage, decision: Decision) -> None:
        steps = [step for step in decision.plan.steps if self._gate.guards(step.tool)]
        self._approvals.grant(span.root, decision.turn_id, steps, span.place)
        if span.place.thread is not None and isinstance(message, AIMessage) and message.tool_calls:
            write_receipt(message, span.place.thread, decision.turn_id, steps)

    def _may_start(self, span: Span, call: ToolStart) -> bool:
        outer = span.approved_tool()
        if outer and not outer.asked_model and outer.place == span.place:
            return True  # No model chose this call: it is part of a tool that was approved.
        span.approval = self._approvals.spend(span.root, call)
        if span.approval is None and span.place.thread is not None:
            for turn_id, steps in read_receipts(graph_state(span), span.place.thread):
                self._approvals.grant(span.root, turn_id, steps, span.place)
            span.approval = self._approvals.spend(span.root, call)
        return span.approval is not None

    def _end_tool(self, run_id: UUID, failed: bool) -> None:
        with self._ending(run_id) as span:
            if failed and span and span.approval:  # It may be retried, or resumed after a pause.
                self._approvals.give_back(span.root, span.approval)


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
