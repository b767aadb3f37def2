"""Messages and values as text for a report, cut down to what matters."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from spex_agents.chat.answers import read_answers
from spex_agents.chat.conversation import Message
from spex_agents.errors import SpexError
from spex_agents.logs.gaps import NO_SCHEMAS, NO_TOOLS
from spex_agents.plans.model import show_value
from spex_agents.records.record import Record
from spex_agents.verdict import Difference, Verdict, printable

_LONGEST_USER_MESSAGE = 2000
_CONTEXT = 80
_LONGEST = 400
_LONGEST_REMARK = 2000
_SHOWN_DIFFERENCES = 20


def text_of(message: Message) -> str:
    """An image or a file stands as its type in brackets."""
    content = message.get("content")
    if isinstance(content, list):
        return "\n".join(map(_text_of_part, content))
    return content if isinstance(content, str) else ""


def last_user_index(messages: list[Message]) -> int | None:
    for index in range(len(messages) - 1, -1, -1):
        if messages[index].get("role") == "user":
            return index
    return None


def last_user_message(messages: list[Message]) -> str | None:
    """Cut short if it is long, since every turn of a run repeats it."""
    index = last_user_index(messages)
    return None if index is None else cut(text_of(messages[index]), _LONGEST_USER_MESSAGE)


def has_conversation(record: Record) -> bool:
    """Whether the log kept all that was said before the turn."""
    return bool(record.request.messages) and record.lacks in (None, NO_TOOLS, NO_SCHEMAS)


def cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[:longest] + "…"


def words_of(output: Any) -> str:
    """The text of a model's output, in any shape that `parse_plan` takes."""
    if isinstance(output, Mapping):
        output = output.get("final_answer", output)
    if isinstance(output, str):
        return output
    with suppress(SpexError):
        return "\n".join(answer.text or answer.refusal for answer in read_answers(output) or ())
    return ""


def _text_of_part(part: Any) -> str:
    if not isinstance(part, dict):
        return str(part)
    text = part.get("text")
    return text if isinstance(text, str) else f"[{part.get('type')}]"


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
        case "limit":
            sides = {"plan": difference.value, "so far": difference.reference}
            return {side: Excerpt(shown(v)) for side, v in sides.items() if v is not None}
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
