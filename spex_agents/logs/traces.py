"""Puts the spans of a trace together: each model call once, in the order in which they began."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from spex_agents.errors import InputError
from spex_agents.logs.payloads.request import opens_with_result
from spex_agents.logs.record import BadRecord, Record
from spex_agents.plans.conversation import Message, normalize_messages
from spex_agents.plans.model import Step
from spex_agents.plans.parse import parse_plan

# A flat export does not say when a trace is complete, so this many spans wait for their relatives.
WINDOW_TURNS = 1_000
WINDOW_SPANS = 50_000
_MAX_ANCESTORS = 100


@dataclass(frozen=True, slots=True)
class Span:
    """`turn` is None unless it is a model call. A `blank` one is a call that recorded no output."""

    id: str
    trace: str | None
    parent: str | None
    start: Any = None
    turn: Record | BadRecord | None = None
    blank: bool = False


@dataclass(slots=True)
class Trace:
    _parents: dict[str, str | None] = field(default_factory=dict)
    _calls: dict[str, list[Span]] = field(default_factory=dict)

    def add(self, span: Span) -> None:
        """A span may come twice: in an export's tree and in its list, or as a span and as a log."""
        self._parents[span.id] = span.parent or self._parents.get(span.id)
        if span.turn is None:
            return
        known = self._calls.setdefault(span.id, [])
        if known and known[0].blank and not span.blank:
            known[0] = replace(span, start=known[0].start or span.start)
        elif not (known and span.blank) and not any(_same_plan(span, other) for other in known):
            known.append(span)

    def turns(self) -> Iterator[Record | BadRecord]:
        calls = [span for spans in self._calls.values() for span in spans]
        repeats = self._repeats(calls)
        asked: dict[str | None, Record] = {}
        for span in sorted(calls, key=_start_time):
            if isinstance(span.turn, Record) and id(span) not in repeats:
                record = _with_beginning(span.turn, asked)
                asked.update((step.call_id, record) for step in _steps(record))
                yield record
            elif span.turn and id(span) not in repeats:
                yield span.turn

    def _repeats(self, calls: list[Span]) -> set[int]:
        """A framework and its SDK often both trace one call. Levels that disagree both stay."""
        inside: dict[str, list[Span]] = {}
        for span in calls:
            if outer_id := self._enclosing_call(span.id):
                inside.setdefault(outer_id, []).append(span)
        repeats = set()
        for outer_id, inner in inside.items():
            outer = self._calls[outer_id][0]
            if len(inner) == 1 and not outer.blank and _adds_nothing(inner[0], outer):
                repeats.add(id(inner[0]))
            elif outer.blank or any(_same_plan(outer, span) for span in inner):
                repeats.add(id(outer))
        return repeats

    def _enclosing_call(self, span_id: str) -> str | None:
        seen = {span_id}
        found, parent = None, self._parents.get(span_id)
        while parent and len(seen) < _MAX_ANCESTORS:
            if parent in seen:
                return None  # In a cycle, each span would pass for a repeat of the next.
            seen.add(parent)
            found = found or (parent if parent in self._calls else None)
            parent = self._parents.get(parent)
        return found


class TraceWindow:
    """Gathers spans by trace, and lets the trace that has been quiet longest go when it is full."""

    def __init__(self) -> None:
        self._traces: dict[str | None, list[Span]] = {}
        self._spans = 0
        self._turns = 0

    def add(self, span: Span) -> Iterator[Record | BadRecord]:
        self._traces.setdefault(span.trace, []).append(span)
        self._spans += 1
        self._turns += span.turn is not None
        while self._turns > WINDOW_TURNS or self._spans > WINDOW_SPANS:
            yield from self._release(next(iter(self._traces)))

    def finish(self) -> Iterator[Record | BadRecord]:
        for trace_id in list(self._traces):
            yield from self._release(trace_id)

    def _release(self, trace_id: str | None) -> Iterator[Record | BadRecord]:
        spans = self._traces.pop(trace_id)
        self._spans -= len(spans)
        self._turns -= sum(span.turn is not None for span in spans)
        return turns_in(spans)


def turns_in(spans: list[Span]) -> Iterator[Record | BadRecord]:
    trace = Trace()
    for span in spans:
        trace.add(span)
    return trace.turns()


def _start_time(span: Span) -> tuple[int, str]:
    """Orders both ISO times and counts of nanoseconds."""
    start = str(span.start or "")
    return (len(start) if start.isdecimal() else 0), start


def _steps(record: Record) -> tuple[Step, ...]:
    return parse_plan(record.plan, record.request.tools).steps


def _same_plan(first: Span, second: Span) -> bool:
    one, other = first.turn, second.turn
    if isinstance(one, Record) and isinstance(other, Record):
        digests = {parse_plan(turn.plan, turn.request.tools).sha256 for turn in (one, other)}
        return len(digests) == 1
    return isinstance(one, BadRecord) and isinstance(other, BadRecord)


def _adds_nothing(inner: Span, outer: Span) -> bool:
    """The inner span is nearer to the model, and so preferred unless it knows less."""
    if isinstance(inner.turn, Record) and isinstance(outer.turn, Record):
        return _detail(inner.turn) < _detail(outer.turn) and _same_plan(inner, outer)
    return inner.blank


def _detail(record: Record) -> int:
    return bool(record.request.messages) + bool(record.request.tools)


def _with_beginning(record: Record, asked: dict[str | None, Record]) -> Record:
    """Where the provider keeps the conversation, a request holds only the newest tool results."""
    messages = record.request.messages
    if not opens_with_result(messages):
        return record
    news = [message for message in messages if message["role"] not in ("system", "developer")]
    earlier = asked.get(news[0]["tool_call_id"])
    whole: list[Message] = []
    if earlier and earlier.request.messages:
        with suppress(InputError):
            calls = [
                {**step.to_json(), "name": step.tool, "id": step.call_id}
                for step in _steps(earlier)
            ]
            answer = normalize_messages([{"role": "assistant", "tool_calls": calls}])
            whole = [*earlier.request.messages, *answer, *news]
    return replace(record, request=replace(record.request, messages=whole))
