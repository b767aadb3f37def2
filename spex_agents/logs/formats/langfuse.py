"""Langfuse: traces as its interface and API export them, and flat lists of observations."""

from typing import Any

from spex_agents.errors import InputError
from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.logs.payloads.answer import answer_of, with_ending
from spex_agents.logs.payloads.attributes import SpanContent
from spex_agents.logs.payloads.frameworks import only_prepares_a_call
from spex_agents.logs.payloads.span_messages import EVENT_BODY, choice_message, event_message
from spex_agents.logs.payloads.turn import turn_of
from spex_agents.logs.payloads.values import (
    either_case,
    id_in,
    is_response,
    object_in,
    objects_in,
    thread_in,
    unwrap_json,
)
from spex_agents.logs.traces import TraceSpan, TraceWindow, turns_in
from spex_agents.records.documents import Document
from spex_agents.records.record import BadRecord, Record

_CHOICE_KEYS = {"message", "index", "finish_reason", "event.name", "gen_ai.system", EVENT_BODY}


class LangfuseTraceReader(Reader):
    name = "langfuse"

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        if "messages" in value:
            return False
        return "observations" in value or "observations" in object_in(value.get("trace"))

    def read(self, document: Document) -> Records:
        value, place = document.value, document.place
        # A download holds the list twice, and the copy inside the trace has no content.
        listed = value.get("observations") or object_in(value.get("trace")).get("observations")
        if isinstance(listed, list) and listed and all(isinstance(o, str) for o in listed):
            raise InputError("the trace has only the ids of its observations: export those instead")
        observations = enumerate(objects_in(listed, "observations"))
        session = thread_in(value) or thread_in(object_in(value.get("trace")))
        return turns_in(
            [_span(seen, place, f"{place}#{i + 1}", session) for i, seen in observations]
        )


class LangfuseObservationReader(Reader):
    name = "langfuse"
    scope = "file"

    def __init__(self) -> None:
        self._window = TraceWindow()

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        kind = value.get("type")
        in_trace = "traceId" in value or "trace_id" in value
        return kind == "GENERATION" or (in_trace and isinstance(kind, str) and kind.isupper())

    def read(self, document: Document) -> Records:
        return self._window.add(_span(document.value, document.place, document.place))

    def finish(self) -> Records:
        return self._window.finish()


def _span(
    observation: dict[str, Any], place: str, default_id: str, session: str | None = None
) -> TraceSpan:
    name = id_in(observation.get("id")) or default_id
    kind = str(observation.get("type")).upper()
    turn = None
    if kind == "GENERATION" and not only_prepares_a_call(observation.get("name")):
        try:
            turn = _generation(observation, name, place)
        except InputError as error:
            turn = BadRecord(name, place, str(error))
    trace = id_in(either_case(observation, "traceId"))
    parent = id_in(either_case(observation, "parentObservationId"))
    start, thread = either_case(observation, "startTime"), thread_in(observation) or session
    return TraceSpan(name, trace, parent, start, turn, kind == "TOOL", thread)


def _generation(observation: dict[str, Any], name: str, place: str) -> Record | BadRecord | None:
    if observation.get("level") == "ERROR":
        error = either_case(observation, "statusMessage") or "its level is ERROR"
        return turn_of(name, place, [], None, error)
    metadata = object_in(observation.get("metadata"))
    parameters = object_in(either_case(observation, "modelParameters"))
    tools = {"tools": metadata.get("tools") or parameters.get("tools")}
    asked, answered = observation.get("input"), observation.get("output")
    if not (attributes := object_in(metadata.get("attributes"))):
        return turn_of(name, place, [asked, tools], with_ending(answered, metadata))
    # It came as a span, of which Langfuse took some attributes or events as input and output.
    span = SpanContent(attributes)
    if span.kind in ("tool", "embedding"):  # Any span that names a model may become a generation.
        return None
    output = with_ending(_output(answered, span), span.ending())
    return turn_of(name, place, [_input(asked), *span.inputs(), tools], output)


def _input(shown: Any) -> Any:
    try:
        return [*map(event_message, objects_in(unwrap_json(shown), "input"))]
    except InputError:
        return shown


def _output(shown: Any, span: SpanContent) -> Any:
    match shown := unwrap_json(shown):
        case {"gen_ai.completion": text}:
            return _output(text, span)
        case None | str():  # It may be only the text that came with the calls.
            kept = span.output()
            return kept if not shown or _has_calls(kept) else span.completed(shown)
        case dict() if _is_choice(shown) or "role" in shown:
            return _output([shown], span)
        case dict() if not is_response(shown) and not _is_readable(shown):
            kept = span.output()  # A framework's own object, which its tracer may have understood.
            return kept if isinstance(kept, list) else shown
        case list():
            return span.completed([choice_message(m) if _is_choice(m) else m for m in shown])
    return shown


def _is_choice(value: Any) -> bool:
    return isinstance(value, dict) and bool(value) and value.keys() <= _CHOICE_KEYS


def _is_readable(output: Any) -> bool:
    try:
        answer_of(output, tools=None)
    except InputError:
        return False
    return True


def _has_calls(output: Any) -> bool:
    return isinstance(output, list) and any(object_in(one).get("tool_calls") for one in output)
