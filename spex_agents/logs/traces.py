"""Puts the spans of a trace together: each model call once, in the order in which they began."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from spex_agents.chat.conversation import normalize_messages
from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_schemas
from spex_agents.logs.gaps import gap_in_trace
from spex_agents.logs.payloads.answer import NO_OUTPUT
from spex_agents.logs.payloads.request import opens_with_result
from spex_agents.logs.payloads.values import time_in
from spex_agents.plans.model import Plan, Step
from spex_agents.plans.parse import parse_plan
from spex_agents.records.record import BadRecord, Record

# A flat export does not say when a trace is complete, so this many wait for the rest of it.
WINDOW_TURNS = 500
WINDOW_SPANS = 50_000
_MAX_ANCESTORS = 100


@dataclass(frozen=True, slots=True)
class TraceSpan:
    """`turn` is None unless the span is a model call. A Record's plan is known to parse."""

    id: str
    trace: str | None
    parent: str | None
    start: Any = None
    turn: Record | BadRecord | None = None
    runs_tool: bool = False
    thread: str | None = None


class TraceWindow:
    """Gathers spans by trace, and reads the oldest trace when the window is full."""

    def __init__(
        self, read_trace: Callable[[list[TraceSpan]], Iterator[Record | BadRecord]] | None = None
    ) -> None:
        self._read_trace = read_trace or turns_in
        self._traces: dict[str | None, list[TraceSpan]] = {}
        self._spans = 0
        self._turns = 0

    def add(self, span: TraceSpan) -> list[Record | BadRecord]:
        self._traces.setdefault(span.trace, []).append(span)
        self._spans += 1
        self._turns += span.turn is not None
        released: list[Record | BadRecord] = []
        while self._turns > WINDOW_TURNS or self._spans > WINDOW_SPANS:
            released += self._release(next(iter(self._traces)))
        return released

    def finish(self) -> Iterator[Record | BadRecord]:
        for trace_id in list(self._traces):
            yield from self._release(trace_id)

    def _release(self, trace_id: str | None) -> Iterator[Record | BadRecord]:
        spans = self._traces.pop(trace_id)
        self._spans -= len(spans)
        self._turns -= sum(span.turn is not None for span in spans)
        return self._read_trace(spans)


@dataclass(eq=False, slots=True)
class _TracedCall:
    span: TraceSpan
    turn: Record | BadRecord
    steps: tuple[Step, ...]

    def digests(self) -> set[str]:
        return {Plan((step,)).sha256 for step in self.steps}


def turns_in(spans: list[TraceSpan]) -> Iterator[Record | BadRecord]:
    calls = _distinct_calls(spans)
    repeats = _repeats(calls, {span.id: span.parent for span in spans if span.parent})
    calls = sorted((c for c in calls if c not in repeats), key=lambda c: _start_time(c.span))
    _mark_lost_calls(calls, [span for span in spans if span.runs_tool])
    issued: dict[str | None, _TracedCall] = {}
    # Often only the root span names the conversation.
    threads = {span.trace: span.thread for span in spans if span.thread}
    for call in calls:
        _restore_beginning(call, issued)
        issued.update((step.call_id, call) for step in call.steps)
        span = call.span
        thread = span.thread or (span.trace and threads.get(span.trace, span.trace))
        if isinstance(call.turn, Record):
            yield replace(call.turn, time=time_in(span.start) or call.turn.time, thread=thread)
        else:
            yield call.turn


def _distinct_calls(spans: list[TraceSpan]) -> list[_TracedCall]:
    """A span may come twice: in an export's tree and in its list, or as a span and as a log."""
    readable = {span.id for span in spans if isinstance(span.turn, Record)}
    calls: dict[tuple[str, str], _TracedCall] = {}
    for span in spans:
        if isinstance(span.turn, Record):
            plan = parse_plan(span.turn.plan, span.turn.request.tools)
            calls.setdefault((span.id, plan.sha256), _TracedCall(span, span.turn, plan.steps))
        elif span.turn and not (span.turn.cause == NO_OUTPUT and span.id in readable):
            calls.setdefault((span.id, span.turn.cause), _TracedCall(span, span.turn, ()))
    return list(calls.values())


def _repeats(calls: list[_TracedCall], parents: dict[str, str]) -> set[_TracedCall]:
    """A framework and its SDK often both trace one call. The innermost span is kept.

    An outer span is kept too if it shows a step that no inner one has, so that it gets checked.
    """
    inside: dict[str, list[_TracedCall]] = {call.span.id: [] for call in calls}
    for call in calls:
        for ancestor in ancestors(call.span.id, parents) & inside.keys():
            inside[ancestor].append(call)
    repeats = set()
    for outer in calls:
        inner = inside[outer.span.id]
        if len(inner) == 1 and isinstance(outer.turn, Record):
            if isinstance(inner[0].turn, Record):
                inner[0].turn = _completed(inner[0].turn, outer.turn)
            elif outer.steps or inner[0].turn.cause == NO_OUTPUT:  # Text alone may hide a call.
                repeats.add(inner[0])
                continue
        if inner and outer.digests() <= {digest for call in inner for digest in call.digests()}:
            repeats.add(outer)
    return repeats


def ancestors(span_id: str, parents: dict[str, str]) -> set[str]:
    found: set[str] = set()
    while (parent := parents.get(span_id)) and len(found) < _MAX_ANCESTORS:
        if parent in found:
            return set()  # In a cycle, each span would pass for a repeat of the next.
        found.add(span_id := parent)
    return found


def _completed(record: Record, outer: Record) -> Record:
    own, other = record.request, outer.request
    request = replace(own, messages=own.messages or other.messages, tools=own.tools or other.tools)
    return _asked(replace(record, annotations=record.annotations or outer.annotations), request)


def _asked(record: Record, request: Request) -> Record:
    plan = parse_plan(record.plan, record.request.tools)
    lacks = gap_in_trace(request, record.plan, plan)
    return replace(record, request=request, lacks=lacks)


def _mark_lost_calls(calls: list[_TracedCall], tools: list[TraceSpan]) -> None:
    """If tools ran and no turn shows a call, the tracer has kept only the text of some turn."""
    if any(call.steps for call in calls):
        return
    starts = [_start_time(call.span) for call in calls]
    for count in {bisect_left(starts, _start_time(tool)) for tool in tools} - {0}:
        call = calls[count - 1]
        if isinstance(call.turn, Record) and tool_schemas(call.turn.request.tools):
            cause = "a tool ran after this turn, but the trace does not show the model's call to it"
            call.turn = BadRecord(call.turn.id, call.turn.place, cause)


def _start_time(span: TraceSpan) -> tuple[int, str]:
    """Orders both ISO times and counts of nanoseconds."""
    start = str(span.start or "")
    return (len(start) if start.isdecimal() else 0), start


def _restore_beginning(call: _TracedCall, issued: dict[str | None, _TracedCall]) -> None:
    """Where the provider keeps the conversation, a request holds only the newest tool results."""
    if not isinstance(call.turn, Record) or not opens_with_result(call.turn.request.messages):
        return
    request = call.turn.request
    news = [m for m in request.messages if m["role"] not in ("system", "developer")]
    earlier = issued.get(news[0]["tool_call_id"])
    whole = []
    if earlier and isinstance(earlier.turn, Record) and earlier.turn.request.messages:
        whole = [*earlier.turn.request.messages, *_as_messages(earlier.steps), *news]
    call.turn = _asked(call.turn, replace(request, messages=whole))


def _as_messages(steps: Iterable[Step]) -> list[dict[str, Any]]:
    calls = [{"id": step.call_id, "name": step.tool, **step.to_json()} for step in steps]
    return normalize_messages([{"role": "assistant", "tool_calls": calls}])
