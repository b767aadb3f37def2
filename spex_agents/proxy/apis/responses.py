"""The OpenAI Responses API."""

from collections import Counter

from spex_agents.chat.answers import Answer, read_answer
from spex_agents.chat.namespaces import with_namespaces_checked
from spex_agents.proxy.apis.responses_items import (
    DISAGREEMENT,
    STREAMED_ARGUMENTS,
    StreamedItem,
    as_run,
    is_call,
    what_runs,
)
from spex_agents.proxy.apis.stream import Assembler, Event, EventKind, StreamError, named
from spex_agents.proxy.failures import ProxyError, error_event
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


def answers(body: Json, request: Json) -> list[Answer]:
    ending = {key: body.get(key) for key in ("status", "incomplete_details", "error")}
    output = list(map(as_run, body["output"] or ()))
    answer = read_answer({"object": "response", "output": output, **ending})
    return [with_namespaces_checked(answer, request)]


def new_calls_in_compaction(body: Json, request: Json) -> list[Answer]:
    """A compacted conversation may keep calls that it held, but nothing can judge another."""
    given = request.get("input")
    items = given if isinstance(given, list) else []
    if _calls_in(body["output"]) - _calls_in(items):
        return [Answer(flaw="the compacted conversation holds a call that was not in it before")]
    return [Answer()]


def _calls_in(items: list[Json]) -> Counter[str]:
    typed = ({"type": "message", **item} for item in items)
    return Counter(what_runs(item) for item in typed if not _is_prompt(item) and is_call(item))


def _is_prompt(item: Json) -> bool:
    return item["type"] == "message" and item.get("role") in ("user", "system", "developer")


class ResponsesAssembler(Assembler):
    def __init__(self) -> None:
        self._items: dict[int, StreamedItem] = {}
        self._final: Json | None = None
        self._opening: Json = {}
        self._next_number = 0

    def add(self, event: Event) -> tuple[EventKind, Event]:
        if event.is_done:  # Some gateways add the ending of a Chat stream.
            return EventKind.END, event
        fields = read_object(event.data)
        if fields.get("error"):
            raise StreamError(Event("error", event.data))
        self._next_number += 1
        if fields["type"] == "error":
            raise StreamError(Event.of(fields | error_event(fields)))
        return self._add(fields["type"], fields), named(event, fields)

    def _add(self, name: str, fields: Json) -> EventKind:
        if name in _ENDINGS:
            return self._end(name.removeprefix("response."), fields["response"])
        if name in (_ADDED, _DONE):
            return self._add_item(name, fields["output_index"], fields["item"])
        if name in _ARGUMENT_EVENTS:
            self._owner_of(fields).add_arguments(fields)
            return EventKind.CALL
        if name in _OPENINGS:
            if any(map(is_call, fields["response"].get("output") or ())):
                raise ValueError("it holds a call before the response has ended")
            self._opening = fields["response"]
            return EventKind.OPENING
        if name.startswith("response.content_part.") and _is_call_part(fields["part"]):
            raise ValueError("it may hold a call as part of a message")
        if name.startswith(_TEXT_PREFIXES):
            return EventKind.TEXT
        item = self._items.get(fields.get("output_index", -1))
        is_hosted_tool = item and not item.is_call and name.startswith(f"response.{item.type}")
        return EventKind.TEXT if is_hosted_tool else EventKind.UNKNOWN

    def _owner_of(self, event: Json) -> StreamedItem:
        item, named_id = self._items[event["output_index"]], event.get("item_id")
        if named_id and named_id != item.id and any(i.id == named_id for i in self._items.values()):
            raise ValueError("it brings arguments to another item than the one that it names")
        return item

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
        return {**self._final, "output": self._under_first_ids(output)}

    def finished_items(self) -> list[Json]:
        done = [(it, it.done) for it in self._items.values() if it.done and not it.is_call]
        return [copy for item, last in done for copy in (item.under_first_id(last), last)]

    def as_judged(self, held: list[Event]) -> list[Event]:
        events: list[Event] = []
        for event in held:
            may_change = event.name in (_ADDED, _DONE, *_ARGUMENT_EVENTS, *_ENDINGS)
            fields = read_object(event.data) if may_change and not event.is_done else {}
            judged = self._judged(fields) if fields else [fields]
            events += [event] if judged == [fields] else map(Event.of, judged)
        return events

    def _judged(self, event: Json) -> list[Json]:
        if event["type"] in _ENDINGS:
            response = event["response"]
            if output := response.get("output"):
                response = {**response, "output": self._under_first_ids(output)}
            return [{**event, "response": response}]
        item = self._items[event["output_index"]]
        if not item.is_call:
            return [event]
        if event["type"] == _ADDED:
            return item.opening(event) or [event]
        if event["type"] == _DONE:
            return [{**event, "item": item.under_first_id(event["item"])}]
        return [item.under_first_id(event, "item_id")]

    def _under_first_ids(self, output: list[Json]) -> list[Json]:
        streamed = (item for _, item in sorted(self._items.items()) if item.is_call)
        return [
            item.under_first_id(copy) if is_call(copy) and (item := next(streamed, None)) else copy
            for copy in output
        ]

    def failure(self, error: ProxyError) -> list[Json]:
        """Codex and the AI SDK go by `response.failed`, and retry any code but a few."""
        event = error.event()
        code = "server_error" if error.may_retry else "invalid_prompt"
        ending = {"status": "failed", "error": {"code": code, "message": event["message"]}}
        response = {"object": "response", **self._opening, "output": [], **ending}
        failed = {"type": "response.failed", "response": response, "error": event["error"]}
        numbered = enumerate([failed, event], self._next_number)
        return [{**each, "sequence_number": number} for number, each in numbered]


def _is_call_part(part: Json) -> bool:
    return part.get("type") not in ("output_text", "refusal", "reasoning_text") and is_call(part)
