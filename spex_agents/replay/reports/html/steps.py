"""A plan's calls as a page shows them: each field with its value, its difference and its origin."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from spex_agents.chat.request import Request
from spex_agents.matching.origins import FieldOrigin, field_origins
from spex_agents.matching.origins.places import place_of
from spex_agents.plans.model import Plan, Step, show_value
from spex_agents.policy.rules import Path, show_path
from spex_agents.replay.excerpts import contrast, cut, heading, shortened, shown, text_of
from spex_agents.replay.reports.html.text import prose, visible
from spex_agents.verdict import Difference, Verdict

PLAN, REFERENCE = 0, 1

_MOST_UNMARKED_FIELDS = 40
_MOST_DIFFERENCES = 50
_LONGEST_VALUE = 2000
_REFERENCE = re.compile(r"\b(?:the|a) reference\b|^reference\b")


class OriginLabel(NamedTuple):
    """`message` is the index of the message that gave the value, and `place` where in its text."""

    kind: str
    words: str
    message: int | None = None
    place: tuple[int, int] | None = None


# By step and field.
OriginLabels: TypeAlias = Mapping[tuple[int, str], OriginLabel]


def origin_labels(
    plan: Plan, request: Request, invented: Iterable[FieldOrigin], *, places: bool = True
) -> OriginLabels:
    """Each place is in the message's text as `prose` gives it."""

    def label(found: FieldOrigin) -> OriginLabel:
        if (origin := found.origin) is None:
            return OriginLabel("model", "the model's own")
        text = prose(text_of(request.messages[origin.message])) if places else ""
        words = shortened(f"from {origin.tool or origin}")
        return OriginLabel(origin.source, words, origin.message, place_of(found.value, text))

    found = field_origins(plan, request)
    labels = {(f.step, f.field): label(f) for f in found if not isinstance(f.value, bool)}
    return labels | {(f.step, f.field): OriginLabel("invented", "invented") for f in invented}


def verdict_view(verdict: Verdict) -> dict[str, Any]:
    """Why a turn was ruled on as it was, in the keys that the page's `turnParts` reads."""
    ruling = verdict.ruling
    reason = None if verdict.cause == "mismatch" and verdict.differences else verdict.reason
    if reason and verdict.cause == "over_limit":
        reason = reason.partition("; ")[2]  # The differences name the limits. An outage may follow.
    return {
        "status": verdict.status,
        "cause": verdict.cause,
        "score": verdict.score,
        "reason": reason and in_page_words(shortened(reason)),
        "differences": _headings(verdict.differences),
        "excused": _headings(verdict.excused),
        "referee": verdict.referee,
        "ruling": prose(ruling.reason) if ruling and not ruling.fault else None,
        "onTopic": [*map(shortened, verdict.on_topic)],
        "advice": [in_page_words(prose(advice)) for advice in verdict.advice],
    }


def _headings(differences: Sequence[Difference]) -> list[str]:
    lines = []
    for each in differences[:_MOST_DIFFERENCES]:
        has_total = each.kind == "limit" and each.reference is not None
        so_far = f" (so far {shown(each.reference)})" if has_total else ""
        lines.append(in_page_words(heading(each)) + so_far)
    unshown = len(differences) - len(lines)
    return lines + [f"and {unshown:,} more"] * bool(unshown)


def in_page_words(sentence: str) -> str:
    """A page calls the other side "the verifier", where a verdict says "the reference"."""
    return _REFERENCE.sub(lambda found: "the verifier" + "'s" * (found[0][0] == "r"), sentence)


@dataclass(frozen=True, slots=True)
class StepViewer:
    """Shows one `side` of the differences. With `whole`, nothing is cut or left out."""

    differences: Sequence[Difference]
    side: int
    origins: OriginLabels
    whole: bool = False

    def views(self, plan: Plan) -> list[dict[str, Any]]:
        """A step is "marked" if all of it differs, and "differs" if any of it does."""
        views = []
        listed = self.differences[:_MOST_DIFFERENCES]
        for number, step in enumerate(plan.steps, 1):
            own = [d for d in listed if (d.step, d.reference_step)[self.side] == number]
            view = {"tool": self._text(step.tool), "fields": self._fields(step, number, own)}
            marks = {"differs": True, "marked": any(d.field is None for d in own)}
            views.append(view | marks if own else view)
        return views

    def _fields(self, step: Step, number: int, own: Sequence[Difference]) -> list[list[Any]]:
        """Each is its path, its text or three parts of it where it differs, and then its origin."""
        fields: list[list[Any]] = []
        unmarked, most = 0, sys.maxsize if self.whole else _MOST_UNMARKED_FIELDS
        for parts, value in _leaves(dict(step.args), ()):
            path = show_path(parts)
            marked = self._marked(path, value, own)
            unmarked += marked is None
            if marked or unmarked <= most:
                text = marked or self._text(show_value(value))
                fields.append([self._text(path), text, *self.origins.get((number, path), ())])
        if unmarked > most:
            fields.append(["…", f"{unmarked - most:,} more fields"])
        return fields

    def _marked(self, path: str, value: Any, own: Sequence[Difference]) -> list[str] | None:
        for difference in own:
            if (field := difference.field) is None:
                continue
            is_value = (difference.value, difference.reference)[self.side] == value
            if field == path and is_value and difference.kind == "changed":
                parts = [*map(visible, contrast(difference)[self.side])]
                # An excerpt may be cut, and an equal value may be written otherwise, as 1.0 for 1.
                if not self.whole or "".join(parts) == visible(show_value(value)):
                    return parts
            if _is_within(path, field) or _is_within(field, path):
                return ["", self._text(show_value(value)), ""]
        return None

    def _text(self, text: str) -> str:
        return visible(text if self.whole else cut(text, _LONGEST_VALUE))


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
