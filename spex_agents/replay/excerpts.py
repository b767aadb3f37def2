"""Two values cut down to where they differ, so that one changed character is easy to see."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from spex_agents.plans.model import show_value
from spex_agents.replay.words import cut
from spex_agents.verdict import Difference, Verdict, printable

_CONTEXT = 80
_LONGEST = 400
_LONGEST_REMARK = 2000
_SHOWN_DIFFERENCES = 20


class Excerpt(NamedTuple):
    before: str
    differing: str = ""
    after: str = ""


def shown(value: Any, longest: int = _LONGEST) -> str:
    return shortened(show_value(value), longest)


def shortened(text: str, longest: int = _LONGEST) -> str:
    return printable(cut(text, longest))


def one_line(text: str, longest: int) -> str:
    """Prose with its line breaks as spaces."""
    return shortened(" ".join(text[: 2 * longest].split()), longest)


def remarks(verdict: Verdict) -> list[str]:
    """The fields that passed on topic alone, what the verifier did instead, and advice."""
    return [shortened(remark, _LONGEST_REMARK) for remark in verdict._remarks()]


def contrast(difference: Difference) -> tuple[Excerpt, Excerpt]:
    """The plan's value and the reference's. Only between two strings is a part singled out."""
    value, reference = show_value(difference.value), show_value(difference.reference)
    start = end = 0
    if isinstance(difference.value, str) and isinstance(difference.reference, str):
        start = _shared_start(value, reference)
        end = _shared_start(value[start:][::-1], reference[start:][::-1])
    return _excerpt(value, start, end), _excerpt(reference, start, end)


def heading(difference: Difference) -> str:
    """The place and the reason, without the values."""
    step = f"step {difference.step}"
    if difference.step is None:
        step = f"reference step {difference.reference_step}"
    place = [step, difference.tool] + ([] if difference.field is None else [difference.field])
    return shortened(f"{', '.join(place)}: {difference.reason}")


def diff_lines(verdict: Verdict) -> Iterator[Excerpt]:
    """For each difference, its heading and then each side's value."""
    for difference in verdict.differences[:_SHOWN_DIFFERENCES]:
        yield Excerpt(f"  {heading(difference)}")
        for side, value in _sides(difference).items():
            yield value._replace(before=f"    {side:<10} {value.before}")
    if (unshown := len(verdict.differences) - _SHOWN_DIFFERENCES) > 0:
        yield Excerpt(f"  and {unshown:,} more")


def _sides(difference: Difference) -> dict[str, Excerpt]:
    match difference.kind:
        case "changed":
            return dict(zip(("plan", "reference"), contrast(difference), strict=True))
        case "extra_field" | "extra_step" | "origin":
            return {"plan": Excerpt(shown(difference.value))}
        case "missing_field" | "missing_step":
            return {"reference": Excerpt(shown(difference.reference))}
    return {}


def _shared_start(one: str, other: str) -> int:
    unequal = (index for index, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return next(unequal, min(len(one), len(other)))


def _excerpt(text: str, start: int, end: int) -> Excerpt:
    stop = len(text) - end
    before = text[:start] if start <= _CONTEXT else "…" + text[start - _CONTEXT : start]
    return Excerpt(printable(before), shortened(text[start:stop]), shortened(text[stop:], _CONTEXT))
