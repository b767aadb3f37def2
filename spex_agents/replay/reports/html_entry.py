"""One record as the HTML page shows it. Every value is already text, ready to display."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from spex_agents.plans.model import Plan, Step
from spex_agents.replay.excerpts import Excerpt, contrast, heading, shortened, shown
from spex_agents.replay.row import Row
from spex_agents.replay.tally import rejected_fields
from spex_agents.verdict import Difference

_LONGEST_CALLS = 160
_MOST_DIFFERENCES = 50
_MOST_UNMARKED_FIELDS = 40
_PLAN, _REFERENCE = 0, 1

_encode = json.JSONEncoder(separators=(",", ":")).encode


def script_json(data: object) -> str:
    """ASCII JSON with no "<", so that nothing in it can end the script element that holds it."""
    return _encode(data).replace("<", "\\u003c")


def render_entry(row: Row) -> str:
    verdict = row.verdict
    entry: dict[str, Any] = {
        "id": shortened(row.id),
        "place": shortened(row.place),
        "status": verdict.status,
        "score": verdict.score,
        "calls": shortened("; ".join(map(str, row.plan.steps)), _LONGEST_CALLS),
    }
    if verdict.reason and verdict.cause != "mismatch":
        entry["reason"] = shortened(verdict.reason)
    if verdict.status == "rejected":
        differences = verdict.differences[:_MOST_DIFFERENCES]
        entry["fields"] = [[*map(shortened, key)] for key in rejected_fields(verdict)]
        entry["differences"] = [*map(heading, differences)]
        if unshown := len(verdict.differences) - len(differences):
            entry["differences"].append(f"and {unshown:,} more")
        entry["plan"] = _steps(row.plan, differences, _PLAN)
        if row.reference is not None:
            entry["reference"] = _steps(row.reference, differences, _REFERENCE)
    return script_json(entry)


def _steps(plan: Plan, differences: Sequence[Difference], side: int) -> list[dict[str, Any]]:
    steps = []
    for number, step in enumerate(plan.steps, 1):
        own = [d for d in differences if (d.step, d.reference_step)[side] == number]
        steps.append(
            {
                "tool": shortened(step.tool),
                "marked": any(difference.field is None for difference in own),
                "fields": _fields(step, own, side),
            }
        )
    return steps


def _fields(step: Step, differences: Sequence[Difference], side: int) -> list[list[Any]]:
    """Each is [path, text], or [path, excerpt] where it is marked."""
    fields: list[list[Any]] = []
    unmarked = 0
    for path, value in _leaves(dict(step.args), ""):
        if excerpt := _mark(path, value, differences, side):
            fields.append([shortened(path), excerpt])
        elif (unmarked := unmarked + 1) <= _MOST_UNMARKED_FIELDS:
            fields.append([shortened(path), shown(value)])
    if unmarked > _MOST_UNMARKED_FIELDS:
        fields.append(["…", f"{unmarked - _MOST_UNMARKED_FIELDS:,} more fields"])
    return fields


def _mark(path: str, value: Any, differences: Sequence[Difference], side: int) -> Excerpt | None:
    for difference in differences:
        if (field := difference.field) is None:
            continue
        if field == path and (difference.value, difference.reference)[side] == value:
            whole = Excerpt("", shown(value), "")
            return contrast(difference)[side] if difference.kind == "changed" else whole
        if _is_within(path, field) or _is_within(field, path):
            return Excerpt("", shown(value), "")
    return None


def _is_within(path: str, outer: str) -> bool:
    return path == outer or path.startswith((f"{outer}.", f"{outer}["))


def _leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict) and (value or not path):
        for key, item in value.items():
            yield from _leaves(item, f"{path}.{key}" if path else key)
    elif isinstance(value, list) and value:
        for index, item in enumerate(value):
            yield from _leaves(item, f"{path}[{index}]")
    else:
        yield path, value
