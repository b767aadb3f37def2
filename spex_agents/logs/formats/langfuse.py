"""Langfuse: traces as its interface and API export them, and flat lists of observations."""

from typing import Any

from spex_agents.errors import InputError
from spex_agents.logs.documents import Document
from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.logs.payloads.attributes import flatten, inputs_in, output_in
from spex_agents.logs.payloads.turn import turn_of
from spex_agents.logs.payloads.values import either_case, id_in, object_in, objects_in
from spex_agents.logs.record import BadRecord, Record
from spex_agents.logs.traces import Span, TraceWindow, turns_in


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
        return turns_in([_span(seen, place, f"{place}#{i + 1}") for i, seen in observations])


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


def _span(observation: dict[str, Any], place: str, default_id: str) -> Span:
    name = id_in(observation.get("id")) or default_id
    turn = None
    if str(observation.get("type")).upper() == "GENERATION":
        try:
            turn = _generation(observation, name, place)
        except InputError as error:
            turn = BadRecord(name, place, str(error))
    trace = id_in(either_case(observation, "traceId"))
    parent = id_in(either_case(observation, "parentObservationId"))
    return Span(name, trace, parent, either_case(observation, "startTime"), turn)


def _generation(observation: dict[str, Any], name: str, place: str) -> Record | BadRecord:
    metadata = object_in(observation.get("metadata"))
    # Langfuse keeps a span's attributes, which hold what it did not map to input and output.
    attributes = flatten(object_in(metadata.get("attributes")))
    parameters = object_in(either_case(observation, "modelParameters"))
    tools = {"tools": metadata.get("tools") or parameters.get("tools")}
    inputs = [observation.get("input"), *inputs_in(attributes), tools]
    error = None
    if observation.get("level") == "ERROR":
        error = either_case(observation, "statusMessage") or "its level is ERROR"
    output = observation.get("output") or output_in(attributes)
    return turn_of(name, place, inputs, output, error)
