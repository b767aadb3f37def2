"""Traces and spans of the OpenAI Agents SDK, as their `export()` gives them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from spex_agents.errors import InputError
from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.logs.gaps import NO_MESSAGES
from spex_agents.logs.payloads.answer import NO_ARGUMENTS
from spex_agents.logs.payloads.turn import turn_of
from spex_agents.logs.payloads.values import id_in, is_response, object_in, time_in
from spex_agents.logs.traces import WINDOW_SPANS, TraceSpan, TraceWindow, ancestors, turns_in
from spex_agents.logs.transcript import injected
from spex_agents.recent import Recent
from spex_agents.records.documents import Document
from spex_agents.records.record import BadRecord, Record


@dataclass(frozen=True, slots=True)
class _SdkSpan(TraceSpan):
    """`call` is what a function span ran. `is_hollow` marks a model call kept without content."""

    call: dict[str, Any] | None = None
    is_hollow: bool = False


class AgentsSdkReader(Reader):
    name = "openai-agents"
    scope = "file"

    def __init__(self) -> None:
        self._groups: Recent[str | None, str] = Recent(WINDOW_SPANS)
        self._window = TraceWindow(self._turns_in)

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        return value.get("object") in ("trace", "trace.span") or "span_data" in value

    def read(self, document: Document) -> Records:
        value = document.value
        if value.get("object") != "trace":
            return self._window.add(_span(value, document.place))
        if group := id_in(value.get("group_id")):  # It links the traces of one conversation.
            self._groups.put(id_in(value.get("id")), group)
        return ()

    def finish(self) -> Records:
        return self._window.finish()

    def _turns_in(self, listed: list[TraceSpan]) -> Iterator[Record | BadRecord]:
        spans = sorted((s for s in listed if isinstance(s, _SdkSpan)), key=lambda s: str(s.start))
        parents = {span.id: span.parent for span in spans if span.parent}
        tools = {span.id for span in spans if span.runs_tool}
        calls = _calls_by_turn(spans)
        completed: list[TraceSpan] = []
        for span in spans:
            turn = span.turn
            if isinstance(turn, Record) and span.is_hollow:
                turn = _from_calls(turn, calls.get(span.id, []))
            elif isinstance(turn, Record) and ancestors(span.id, parents) & tools:
                turn = _asked_by_agent(turn)
            completed.append(replace(span, turn=turn, thread=self._groups.get(span.trace)))
        return turns_in(completed)


def _span(value: dict[str, Any], place: str) -> _SdkSpan:
    data = value.get("span_data")
    if not isinstance(data, dict):
        raise InputError('"span_data" must be an object')
    name = id_in(value.get("id")) or place
    trace, parent = id_in(value.get("trace_id")), id_in(value.get("parent_id"))
    span = _SdkSpan(name, trace, parent, time_in(value.get("started_at")))
    kind, error = data.get("type"), value.get("error")
    if kind == "function":
        call = {"name": data.get("name"), "arguments": data.get("input")}
        return replace(span, runs_tool=True, call={"id": name, "function": call})
    if kind not in ("generation", "response"):
        return span
    output = data.get("output") or data.get("response") or data.get("_response")
    if kind == "response" and not output and not error:
        return replace(span, turn=Record(name, place, [], lacks=NO_MESSAGES), is_hollow=True)
    if isinstance(output, list) and len(output) == 1 and is_response(output[0]):
        output = output[0]
    inputs = [data.get("input") or data.get("_input"), _settings(data)]
    return replace(span, turn=turn_of(name, place, inputs, output, error))


def _settings(data: dict[str, Any]) -> dict[str, Any]:
    config = object_in(data.get("model_config"))
    choice = config.get("tool_choice")
    if isinstance(choice, str) and choice not in ("auto", "required", "none"):
        choice = {"type": "function", "function": {"name": choice}}
    parallel = config.get("parallel_tool_calls")
    return {"tools": data.get("tools"), "tool_choice": choice, "parallel_tool_calls": parallel}


def _calls_by_turn(spans: list[_SdkSpan]) -> dict[str, list[dict[str, Any]]]:
    """A function span belongs to the last model call that began before it under the same parent."""
    latest: dict[str | None, str] = {}
    calls: dict[str, dict[str, dict[str, Any]]] = {}
    for span in spans:
        if span.turn:
            latest[span.parent] = span.id
        elif span.call and span.parent in latest:
            calls.setdefault(latest[span.parent], {})[span.id] = span.call
    return {turn: [*by_span.values()] for turn, by_span in calls.items()}


def _from_calls(record: Record, calls: list[dict[str, Any]]) -> Record | BadRecord:
    """A response span exports only the response's id, so the calls that ran stand for its plan."""
    if any(call["function"]["arguments"] is None for call in calls):
        return BadRecord(record.id, record.place, NO_ARGUMENTS)
    return replace(record, plan={"role": "assistant", "content": "", "tool_calls": calls})


def _asked_by_agent(record: Record) -> Record:
    """An agent that runs as a tool gets its prompt from another model, not from the user."""
    messages = [
        injected("parent_agent", message["content"]) if message["role"] == "user" else message
        for message in record.request.messages
    ]
    return replace(record, request=replace(record.request, messages=messages))
