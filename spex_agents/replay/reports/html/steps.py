"""A plan's calls as the page shows them: each field with its value, its mark and its origin."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from spex_agents.plans.model import Plan, Step
from spex_agents.policy.rules import Path, show_path
from spex_agents.replay.excerpts import Excerpt, contrast, shortened, shown
from spex_agents.verdict import Difference

# By step and field: the origin's kind, its words, and the index of the message that gave the value.
OriginLabels: TypeAlias = Mapping[tuple[int, str], tuple[str, str, int | None]]

PLAN, REFERENCE = 0, 1

_MOST_UNMARKED_FIELDS = 40
_LONGEST_VALUE = 2000


def step_views(
    plan: Plan, differences: Sequence[Difference], side: int, origins: OriginLabels
) -> list[dict[str, Any]]:
    """A step is "marked" if all of it differs, and "differs" if any of it does."""
    views = []
    for number, step in enumerate(plan.steps, 1):
        own = [d for d in differences if (d.step, d.reference_step)[side] == number]
        view: dict[str, Any] = {"tool": shortened(step.tool)}
        view["fields"] = _fields(step, number, own, side, origins)
        if own:
            view |= {"differs": True, "marked": any(d.field is None for d in own)}
        views.append(view)
    return views


def _fields(
    step: Step, number: int, differences: Sequence[Difference], side: int, origins: OriginLabels
) -> list[list[Any]]:
    """Each is its path, its text or an excerpt where it is marked, and then its origin if any."""
    fields: list[list[Any]] = []
    unmarked = 0
    for parts, value in _leaves(dict(step.args), ()):
        path = show_path(parts)
        excerpt = _mark(path, value, differences, side)
        unmarked += excerpt is None
        if excerpt or unmarked <= _MOST_UNMARKED_FIELDS:
            origin = origins.get((number, path), ())
            fields.append([shortened(path), excerpt or shown(value, _LONGEST_VALUE), *origin])
    if unmarked > _MOST_UNMARKED_FIELDS:
        fields.append(["…", f"{unmarked - _MOST_UNMARKED_FIELDS:,} more fields"])
    return fields


def _mark(path: str, value: Any, differences: Sequence[Difference], side: int) -> Excerpt | None:
    for difference in differences:
        if (field := difference.field) is None:
            continue
        if field == path and (difference.value, difference.reference)[side] == value:
            whole = Excerpt("", shown(value, _LONGEST_VALUE), "")
            return contrast(difference)[side] if difference.kind == "changed" else whole
        if _is_within(path, field) or _is_within(field, path):
            return Excerpt("", shown(value, _LONGEST_VALUE), "")
    return None


def _is_within(path: str, outer: str) -> bool:
    return path == outer or path.startswith((f"{outer}.", f"{outer}["))


def _leaves(value: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    if isinstance(value, dict) and (value or not path):
        for key, item in value.items():
            yield from _leaves(item, (*path, key))
    elif isinstance(value, list) and value:
        for index, item in enumerate(value):
            yield from _leaves(item, (*path, index))
    else:
        yield path, value
