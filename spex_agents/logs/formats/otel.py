"""OpenTelemetry spans and logs: OTLP, and the forms of the SDKs, Phoenix, Jaeger and Zipkin."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from spex_agents.errors import InputError
from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.logs.payloads.answer import with_ending
from spex_agents.logs.payloads.attributes import SpanContent
from spex_agents.logs.payloads.exporters import as_otel_span, is_exported_span
from spex_agents.logs.payloads.frameworks import only_prepares_a_call
from spex_agents.logs.payloads.span_messages import MESSAGE_EVENT, Attributes
from spex_agents.logs.payloads.turn import turn_of
from spex_agents.logs.payloads.values import either_case, id_in, object_in, objects_in
from spex_agents.logs.traces import WINDOW_TURNS, TraceSpan, TraceWindow
from spex_agents.records.documents import Document
from spex_agents.records.record import BadRecord

_OTLP_KEYS = ("resourceSpans", "resource_spans", "resourceLogs", "resource_logs", "batches")
_TIME_KEYS = ("startTimeUnixNano", "startTime", "timeUnixNano", "observedTimeUnixNano")
_THREAD_KEYS = ("gen_ai.conversation.id", "session.id", "langfuse.session.id")
_ERROR_CODES = (2, "ERROR", "STATUS_CODE_ERROR")


class OtelReader(Reader):
    name = "otel"
    scope = "file"

    def __init__(self) -> None:
        self._window = TraceWindow()
        self._logged: dict[str, list[dict[str, Any]]] = {}

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        if value.keys() & (*_OTLP_KEYS, "context.span_id") or is_exported_span(value):
            return True
        has_id = value.keys() & ("spanId", "span_id") or "span_id" in object_in(
            value.get("context")
        )
        return bool(has_id) or ("attributes" in value and "name" in value)

    def read(self, document: Document) -> Records:
        value, place = document.value, document.place
        if not value.keys() & _OTLP_KEYS:
            return self._add(as_otel_span(value), place, place)
        members = [*_otlp_spans(value), *_within(value, "resourceLogs", "scopeLogs", "logRecords")]
        named = enumerate(members, 1)
        return (turn for n, member in named for turn in self._add(member, place, f"{place}#{n}"))

    def finish(self) -> Records:
        return self._window.finish()

    def _add(self, value: dict[str, Any], place: str, default_id: str) -> Records:
        span = _span(value, default_id)
        try:
            content = value if "name" in value else self._with_logged_events(value)
            span = _with_content(span, content, place)
        except InputError as error:
            span = replace(span, turn=BadRecord(span.id, place, str(error)))
        return self._window.add(span)

    def _with_logged_events(self, log: dict[str, Any]) -> dict[str, Any]:
        """Each message is a log record of its own. The one with the answer stands for the span."""
        attributes = _attributes(log)
        name = str(either_case(log, "eventName") or attributes.get("event.name"))
        if not name.startswith("gen_ai."):
            return log
        span_id = id_in(either_case(log, "spanId")) or ""
        event = {"name": name, "attributes": attributes | object_in(_any_value(log.get("body")))}
        self._logged.setdefault(span_id, []).append(event)
        if not MESSAGE_EVENT.fullmatch(name):
            return {"events": self._logged.pop(span_id)}
        if len(self._logged) > WINDOW_TURNS:
            del self._logged[next(iter(self._logged))]
        return {}


def _otlp_spans(value: dict[str, Any]) -> Iterator[dict[str, Any]]:
    # Grafana Tempo says "batches", and OTLP before 0.15 "instrumentationLibrarySpans".
    for resources in ("resourceSpans", "batches"):
        for scopes in ("scopeSpans", "instrumentationLibrarySpans"):
            yield from _within(value, resources, scopes, "spans")


def _within(value: dict[str, Any], key: str, *deeper: str) -> Iterator[dict[str, Any]]:
    for member in objects_in(either_case(value, key), key):
        yield from _within(member, *deeper) if deeper else [member]


def _span(value: dict[str, Any], default_id: str) -> TraceSpan:
    context = object_in(value.get("context"))
    name = id_in(either_case(value, "spanId"), context.get("span_id"), value.get("context.span_id"))
    return TraceSpan(
        id=name or id_in(value.get("id")) or default_id,
        trace=id_in(
            either_case(value, "traceId"), context.get("trace_id"), value.get("context.trace_id")
        ),
        parent=id_in(either_case(value, "parentSpanId"), either_case(value, "parentId")),
        start=id_in(*(_whole(either_case(value, key)) for key in _TIME_KEYS)),
    )


def _whole(count: Any) -> Any:
    """A tool that has only floats writes a count of microseconds with a point."""
    return int(count) if isinstance(count, float) and count.is_integer() else count


def _with_content(span: TraceSpan, value: dict[str, Any], place: str) -> TraceSpan:
    listed = objects_in(value.get("events"), "events")
    events = [(str(event.get("name")), _attributes(event)) for event in listed]
    stated = {"openinference.span.kind": value.get("span_kind")}
    attributes = _attributes(value)
    content = SpanContent(stated | attributes, events)
    span = replace(span, thread=id_in(*map(attributes.get, _THREAD_KEYS)))
    if content.kind != "model" or only_prepares_a_call(value.get("name")):
        return replace(span, runs_tool=content.kind == "tool")
    error = _error(value)
    output = None if error else with_ending(content.output(), content.ending())
    return replace(span, turn=turn_of(span.id, place, content.inputs(), output, error))


def _error(value: dict[str, Any]) -> Any:
    status = object_in(value.get("status")) or value
    if (status.get("code") or status.get("status_code")) not in _ERROR_CODES:
        return None
    said = status.get("message") or status.get("description") or status.get("status_message")
    return said or "its status is ERROR"


def _attributes(value: dict[str, Any]) -> Attributes:
    listed = value.get("attributes")
    if isinstance(listed, list):
        return _key_values(listed)
    columns = (key for key in value if key.startswith("attributes."))
    return object_in(listed) | {key.removeprefix("attributes."): value[key] for key in columns}


def _key_values(pairs: Any) -> Attributes:
    decoded: Attributes = {}
    for pair in objects_in(pairs, "attributes"):
        key = str(pair.get("key"))
        if key in decoded:
            raise InputError(f"repeated key {key!r:.80} among the attributes")
        decoded[key] = _any_value(pair.get("value"))
    return decoded


def _any_value(value: Any) -> Any:
    """OTLP tags each value with its type, and writes 64-bit integers as strings."""
    if not isinstance(value, dict) or len(value) != 1:
        return value
    ((tag, inner),) = value.items()
    match tag.replace("_v", "V"), inner:
        case "kvlistValue", dict():
            return _key_values(inner.get("values"))
        case "arrayValue", dict():
            return [*map(_any_value, objects_in(inner.get("values"), "values"))]
        case "intValue", str() if inner.removeprefix("-").isdecimal() and len(inner) <= 20:
            return int(inner)
        case "stringValue" | "intValue" | "doubleValue" | "boolValue" | "bytesValue", _:
            return inner
    return value
