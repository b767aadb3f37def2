"""One turn as the page shows it. Every value is already text, ready to display."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from spex_agents.errors import PlanParseError
from spex_agents.judging.references import INTERRUPTED, LOOK_AHEAD
from spex_agents.matching.origins import FieldOrigin, field_origins
from spex_agents.plans.model import Plan, Step
from spex_agents.plans.parse import parse_plan
from spex_agents.policy.rules import any_item
from spex_agents.records.record import GateEvent, GateNotes, Record
from spex_agents.replay.excerpts import (
    has_conversation,
    heading,
    one_line,
    shortened,
    text_of,
    words_of,
)
from spex_agents.replay.reports.html.messages import Said, conversation
from spex_agents.replay.reports.html.steps import PLAN, REFERENCE, OriginLabels, step_views
from spex_agents.replay.reports.html.text import prose, script_json
from spex_agents.replay.row import NOW_WORDS, Row, gate_sentence
from spex_agents.verdict import Fault

_LONGEST_LINE = 160
_MOST_DIFFERENCES = 50
_BLANK: tuple[Any, ...] = (None, "", [])


class TurnView(NamedTuple):
    """`json` is the turn itself. The other fields go to make its run's line in the list.

    cited: the indexes into `history` that the turn's origins refer to.
    invented: the tool and field of each invented identifier.
    """

    json: str
    history: list[Said]
    cited: list[int]
    asked: str
    calls: str
    time: str
    invented: list[tuple[str, str]]


def render_turn(row: Row, *, conversations: bool) -> TurnView:
    verdict, record = row.verdict, row.record
    differences = verdict.differences[:_MOST_DIFFERENCES]
    origins = _origin_labels(row)
    calls = shortened("; ".join(map(str, row.plan.steps)), _LONGEST_LINE)
    turn: dict[str, Any] = {
        "id": shortened(row.id),
        "place": shortened(row.place),
        "status": verdict.status,
        "cause": verdict.cause,
        "score": verdict.score,
        "calls": calls,
        "reason": None if verdict.cause == "mismatch" else shortened(verdict.reason or ""),
        "differences": [*map(heading, differences)],
        "plan": step_views(row.plan, differences, PLAN, origins),
        "reference": row.reference and step_views(row.reference, differences, REFERENCE, {}),
        "invented": [shortened(f"{found.tool}, {found.field}") for found in row.invented],
        "onTopic": [*map(shortened, verdict.on_topic)],
        "advice": [*map(prose, verdict.advice)],
    }
    if unshown := len(verdict.differences) - len(differences):
        turn["differences"].append(f"and {unshown:,} more")
    if record:
        turn |= _context(row, record, conversations)
    history = conversation(record.request.messages) if record and conversations else []
    return TurnView(
        json=script_json({key: value for key, value in turn.items() if value not in _BLANK}),
        history=history,
        cited=sorted({index for _, _, index in origins.values() if history and index is not None}),
        asked=one_line(row.user_message or "", _LONGEST_LINE),
        calls=calls,
        time=turn.get("time", ""),
        invented=[(shortened(f.tool), shortened(any_item(f.field))) for f in row.invented],
    )


def _context(row: Row, record: Record, conversations: bool) -> dict[str, Any]:
    context: dict[str, Any] = {
        "time": shortened(record.time or ""),
        "thread": shortened(record.thread or ""),
        "lacks": record.lacks,
        "now": row.now,
    }
    if conversations and not (row.plan.steps and isinstance(record.plan, str)):
        context["words"] = prose(words_of(record.plan))
    if row.reply is not None and "block" in (row.now, row.then):
        context["rounds"] = list(_rounds(row.reply, record, conversations))
    return context | (_gate_view(row, record.gate) if record.gate else {})


def _gate_view(row: Row, gate: GateNotes) -> dict[str, Any]:
    usage = gate.usage
    return {
        "then": row.then,
        "story": [gate_sentence(gate), NOW_WORDS[row.now]],
        "reasonThen": shortened(gate.reason or "") if row.then == "block" != row.now else None,
        "tokens": usage.input_tokens + usage.output_tokens if usage else None,
        "events": [*map(_event_view, gate.events)],
    }


def _event_view(event: GateEvent) -> list[Any]:
    steps = [
        Step(str(step.get("tool")), args if isinstance(args := step.get("args"), dict) else {})
        for step in event.steps
    ]
    calls = [shortened(str(step)) for step in steps]
    return [shortened(event.kind), shortened(event.time or ""), calls, prose(event.note or "")]


def _origin_labels(row: Row) -> OriginLabels:
    if not (row.record and row.plan.steps and has_conversation(row.record)):
        return {}
    labels = {
        (found.step, found.field): _label(found)
        for found in field_origins(row.plan, row.record.request)
        if not isinstance(found.value, bool)
    }
    return labels | {(f.step, f.field): ("invented", "invented", None) for f in row.invented}


def _label(found: FieldOrigin) -> tuple[str, str, int | None]:
    if (origin := found.origin) is None:
        return "model", "the model's own", None
    source = origin.tool or str(origin)
    return origin.source, shortened(f"from {source}"), origin.message


def _rounds(reply: Any, record: Record, conversations: bool) -> Iterator[dict[str, Any]]:
    """What the verifier said and called, in order, with the result that each call was given."""
    held = reply.get(LOOK_AHEAD) if isinstance(reply, Mapping) else None
    later = [m for m in held if isinstance(m, dict)] if isinstance(held, list) else []
    results = {str(m.get("tool_call_id")): m for m in later if m.get("role") == "tool"}
    for message in [reply, *(m for m in later if m.get("role") == "assistant")]:
        try:
            steps = parse_plan(message, record.request.tools).steps
        except PlanParseError:
            continue
        is_text_plan = steps and isinstance(message, str | Plan)
        if conversations and not is_text_plan and (words := prose(words_of(message))):
            yield {"words": words}
        for step in steps:
            result = results.get(str(step.call_id), {})
            view = {
                "call": shortened(str(step)),
                "source": shortened(str(result.get("source", ""))),
            }
            was_answered = conversations and view["source"] in ("conversation", "run")
            yield view | ({"result": prose(text_of(result))} if was_answered else {})
    if isinstance(reply, Mapping) and (fault := Fault.from_json(reply.get(INTERRUPTED))):
        yield {"stopped": shortened(fault.reason)}
