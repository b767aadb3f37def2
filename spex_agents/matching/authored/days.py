"""The days that a text names, with the month and the day kept apart."""

import re
from collections.abc import Iterator

from spex_agents.matching.lexicon import MONTHS

_NUMBERS = {name[:3]: number for number, name in enumerate(MONTHS, 1)}
# With its capital, so that the verbs "may" and "march" are no months.
_MONTH = "|".join(name.title() for name in (*MONTHS, *_NUMBERS, "sept"))
_DAY = r"[0-3]?[0-9](?:st|nd|rd|th)?"
_DAYS = rf"{_DAY}(?:(?: ?- ?|,? (?:to|and|until|through) (?:the )?){_DAY})?"
_NAMED = re.compile(
    rf"\b(?P<month>{_MONTH})\.? (?:the )?(?P<days>{_DAYS})(?![\w:])"
    rf"|(?<![\w:.-])(?P<days_first>{_DAYS}) (?:of )?(?P<month_last>{_MONTH})\b"
)
_YEAR_FIRST = re.compile(r"(?<![\w.-])(?:19|20)[0-9]{2}([-/.])([01]?[0-9])\1([0-3]?[0-9])(?![0-9])")
_YEAR_LAST = re.compile(r"(?<![\w.-])([0-3]?[0-9])([-/.])([0-3]?[0-9])\2(?:19|20)?[0-9]{2}\b")
_MONTHS_IN_A_YEAR = 12


def days_in(text: str) -> Iterator[tuple[str, str]]:
    """Each day as its spelling and its value. 03/04/2025 compares only with its own spelling."""
    for _, month, day in _YEAR_FIRST.findall(text):
        yield "month first", f"{int(month)}/{int(day)}"
    for found in _NAMED.finditer(text):
        month = _NUMBERS[(found["month"] or found["month_last"])[:3].lower()]
        for day in re.findall("[0-9]+", found["days"] or found["days_first"]):
            yield "month first", f"{month}/{int(day)}"
    for first, _, second in _YEAR_LAST.findall(text):
        low, high = sorted((int(first), int(second)))
        if high > _MONTHS_IN_A_YEAR:
            yield "month first", f"{low}/{high}"
        else:
            yield "either first", f"{int(first)}/{int(second)}"
