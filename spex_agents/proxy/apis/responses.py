"""The OpenAI Responses API."""

from spex_agents.chat.answers import Answer, read_answer
from spex_agents.proxy.apis.responses_items import (
    DISAGREEMENT,
    STREAMED_ARGUMENTS,
    StreamedItem,
    as_run,
    is_call,
    what_runs,
)
from spex_agents.proxy.apis.stream import Api, Assembler, Event, EventKind, StreamError, named
from spex_agents.proxy.failures import error_event
from spex_agents.proxy.strict_json import Json, read_object

_ADDED, _DONE = "response.output_item.added", "response.output_item.done"
_OPENINGS = ("response.created", "response.queued", "response.in_progress")
_ENDINGS = ("response.completed", "response.incomplete", "response.failed")
_ARGUMENT_EVENTS = frozenset(
    f"{prefix}.{stage}" for _, prefix in STREAMED_ARGUMENTS.values() for stage in ("delta", "done")
)
_TEXT_PREFIXES = (
    *("response.output_text.", "response.refusal.", "response.content_part."),
    *("response.reasoning", "response.audio.", "response.compaction.", "keepalive"),
)


def _answers(body: Json) -> list[Answer]:
    ending = {key: body.get(key) for key in ("status", "incomplete_details", "error")}
    output = list(map(as_run, body["output"] or ()))
    return [read_answer({"object": "response", "output": output, **ending})]


class _ResponsesAssembler(Assembler):
    def __init__(self, request: Json) -> None:
        self._items: dict[int, StreamedItem] = {}
        self._final: Json | None = None

    def add(self, event: Event) -> tuple[EventKind, Event]:
        if event.data.startswith("[DONE]"):  # Some gateways add the ending of a Chat stream.
            return EventKind.END, event
        fields = read_object(event.data)
        if fields.get("error"):
            raise StreamError(Event("error", event.data))
        if fields["type"] == "error":
            raise StreamError(Event.of(fields | error_event(fields)))
        return self._add(fields["type"], fields), named(event, fields)

    def _add(self, name: str, fields: Json) -> EventKind:
        if name in _ENDINGS:
            return self._end(name.removeprefix("response."), fields["response"])
        if name in (_ADDED, _DONE):
            return self._add_item(name, fields["output_index"], fields["item"])
        if name in _ARGUMENT_EVENTS:
            self._items[fields["output_index"]].add_arguments(fields)
            return EventKind.CALL
        if name in _OPENINGS:
            if any(map(is_call, fields["response"].get("output") or ())):
                raise ValueError("it holds a call before the response has ended")
            return EventKind.TEXT
        if name.startswith("response.content_part.") and _is_call_part(fields["part"]):
            raise ValueError("it may hold a call as part of a message")
        if name.startswith(_TEXT_PREFIXES):
            return EventKind.TEXT
        item = self._items.get(fields.get("output_index", -1))
        is_hosted_tool = item and not item.is_call and name.startswith(f"response.{item.type}")
        return EventKind.TEXT if is_hosted_tool else EventKind.UNKNOWN

    def _add_item(self, name: str, index: int, fields: Json) -> EventKind:
        item = self._items.get(index)
        if item is None or name == _ADDED:
            if item and (item.is_call or is_call(fields)):
                raise ValueError("two items have the same output_index")
            item = self._items[index] = StreamedItem(fields)
        if name == _DONE:
            item.finish(fields)
        return EventKind.CALL if item.is_call else EventKind.TEXT

    def _end(self, status: str, response: Json) -> EventKind:
        if status == "failed" and response.get("error") and self._has_calls(response):
            raise StreamError(Event.of(error_event(response["error"])))
        self._final = response if status == "completed" else {**response, "status": status}
        return EventKind.END

    def _has_calls(self, response: Json) -> bool:
        streamed = any(item.is_call for item in self._items.values())
        return streamed or any(map(is_call, response.get("output") or ()))

    def body(self) -> Json | None:
        if self._final is None:
            return None
        items = [self._items[index] for index in sorted(self._items)]
        output = self._final.get("output") or []
        streamed = [what_runs(item.whole()) for item in items if item.is_call]
        listed = [what_runs(item) for item in output if is_call(item)]
        if streamed and listed and streamed != listed:
            raise ValueError(DISAGREEMENT)
        if streamed or not output:  # Frameworks run streamed calls that the final response omits.
            output = output if listed else [item.whole() for item in items]
        return {**self._final, "output": output}

    def as_judged(self, held: list[Event]) -> list[Event]:
        events: list[Event] = []
        for event in held:
            fields = read_object(event.data) if event.name == _ADDED else None
            item = self._items[fields["output_index"]] if fields else None
            opening = item.opening(fields) if fields and item and item.is_call else None
            events += map(Event.of, opening) if opening else [event]
        return events


def _is_call_part(part: Json) -> bool:
    return part.get("type") not in ("output_text", "refusal", "reasoning_text") and is_call(part)


RESPONSES = Api(_answers, _ResponsesAssembler, keeps_history=True)
