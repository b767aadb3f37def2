"""One turn as the page shows it. Every value is already text, ready to display."""

from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple

from spex_agents.errors import PlanParseError
from spex_agents.judging.references import INTERRUPTED, LOOK_AHEAD
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan
from spex_agents.policy.rules import any_item
from spex_agents.records.record import GateNotes, LoggedEvent, Record
from spex_agents.replay.excerpts import (
    has_conversation,
    one_line,
    shortened,
    text_of,
    words_of,
)
from spex_agents.replay.marks import block_key
from spex_agents.replay.masking import SharingMask, steps_of
from spex_agents.replay.reports.html.messages import Said, conversation
from spex_agents.replay.reports.html.steps import (
    PLAN,
    REFERENCE,
    OriginLabels,
    StepViewer,
    in_page_words,
    origin_labels,
    verdict_view,
)
from spex_agents.replay.reports.html.text import prose, script_json
from spex_agents.replay.row import NOW_WORDS, Row, gate_sentence
from spex_agents.verdict import Fault

_LONGEST_LINE = 160
_BLANK: tuple[Any, ...] = (None, "", [])


class TurnView(NamedTuple):
    """`json` is the turn itself. The other fields go to make its run's line in the list.

    cited: the indexes into `history` that the turn's origins refer to.
    invented: the tool and field of each invented identifier.
    tools: the tool of each call.
    block: for a turn that a reader can mark, its key, its ruling now and its id.
    """

    json: str
    history: list[Said]
    cited: list[int]
    asked: str
    calls: str
    time: str
    invented: list[tuple[str, str]]
    tools: list[str]
    block: tuple[str, str, str] | None
    is_excused: bool


def render_turn(row: Row, *, conversations: bool, marks: Container[str] = ()) -> TurnView:
    """`marks` holds the keys of marked turns, which show their mark under any policy."""
    record, differences = row.record, (*row.verdict.differences, *row.verdict.excused)
    origins = _origin_labels(row, conversations)
    calls = shortened("; ".join(map(str, row.plan.steps)), _LONGEST_LINE)
    is_block = "block" in (row.now, row.then)
    key = block_key(row) if is_block or marks else ""
    block = (key, row.now, shortened(row.id)) if is_block or key in marks else None
    turn: dict[str, Any] = verdict_view(row.verdict) | {
        "id": shortened(row.id),
        "place": shortened(row.place),
        "block": block and key,
        "calls": calls,
        "plan": StepViewer(differences, PLAN, origins).views(row.plan),
        "invented": [shortened(f"{found.tool}, {found.field}") for found in row.invented],
    }
    if row.reference and row.reference.steps:
        turn["reference"] = StepViewer(differences, REFERENCE, {}).views(row.reference)
    elif row.reference:
        turn["proposedNothing"] = True
    if record:
        turn |= _context(row, record, conversations)
    history = conversation(record.request.messages) if record and conversations else []
    return TurnView(
        json=script_json({key: value for key, value in turn.items() if value not in _BLANK}),
        history=history,
        cited=sorted({o.message for o in origins.values() if history and o.message is not None}),
        asked=one_line(row.user_message or "", _LONGEST_LINE),
        calls=calls,
        time=turn.get("time", ""),
        invented=[(shortened(f.tool), shortened(any_item(f.field))) for f in row.invented],
        tools=[shortened(step.tool) for step in row.plan.steps],
        block=block,
        is_excused=bool(row.verdict.excused),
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
        mask = None if conversations else SharingMask(row)
        context["rounds"] = list(round_views(row.reply, record.request.tools, mask))
    return context | (_gate_view(row, record.gate) if record.gate else {})


def _gate_view(row: Row, gate: GateNotes) -> dict[str, Any]:
    usage, reason = gate.usage, in_page_words(shortened(gate.reason or ""))
    return {
        "then": row.then,
        "story": [gate_sentence(gate), NOW_WORDS[row.now]],
        "reasonThen": reason if row.then == "block" != row.now else None,
        "tokens": usage.input_tokens + usage.output_tokens if usage else None,
        "events": [*map(_event_view, gate.events)],
    }


def _event_view(event: LoggedEvent) -> list[Any]:
    calls = [shortened(str(step)) for step in steps_of(event)]
    kind, time, by = (shortened(text or "") for text in (event.kind, event.time, event.by))
    return [kind, time, by, calls, prose(event.note or "")]


def _origin_labels(row: Row, conversations: bool) -> OriginLabels:
    if not (row.record and row.plan.steps and has_conversation(row.record)):
        return {}
    return origin_labels(row.real_plan, row.record.request, row.invented, places=conversations)


def round_views(
    reply: Any, tools: Any, mask: SharingMask | None = None
) -> Iterator[dict[str, Any]]:
    """What the verifier said and called, in order, with the result that each call was given."""
    conversations = mask is None
    held = reply.get(LOOK_AHEAD) if isinstance(reply, Mapping) else None
    later = [m for m in held if isinstance(m, dict)] if isinstance(held, list) else []
    results = {str(m.get("tool_call_id")): m for m in later if m.get("role") == "tool"}
    for message in [reply, *(m for m in later if m.get("role") == "assistant")]:
        try:
            steps = parse_plan(message, tools).steps
        except PlanParseError:
            continue
        is_text_plan = steps and isinstance(message, str | Plan)
        if conversations and not is_text_plan and (words := prose(words_of(message))):
            yield {"words": words}
        for step in steps:
            result = results.get(str(step.call_id), {})
            view = {
                "call": shortened(str(mask.step(step) if mask else step)),
                "source": shortened(str(result.get("source", ""))),
            }
            was_answered = conversations and view["source"] in ("conversation", "run")
            yield view | ({"result": prose(text_of(result))} if was_answered else {})
    if isinstance(reply, Mapping) and (fault := Fault.from_json(reply.get(INTERRUPTED))):
        yield {"stopped": shortened(fault.reason)}
