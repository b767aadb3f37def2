"""Dates and times whose spelling has one reading, as a whole value or inside a text."""

import re
from collections.abc import Iterator
from datetime import UTC, date, datetime
from typing import NamedTuple

from spex_agents.matching.lexicon import MONTHS


class Day(NamedTuple):
    """`is_certain` is false for 03/04/2025, whose month and day are given as they were written."""

    year: int | None
    month: int
    day: int
    is_certain: bool = True


_MONTH_NUMBERS = {name[:3]: number for number, name in enumerate(MONTHS, 1)}
_MONTH = rf"(?P<month>{'|'.join((*MONTHS, *_MONTH_NUMBERS, 'sept'))})\b\.?"
_DAY = r"[0-3]?[0-9](?:st|nd|rd|th)?"
_DAYS = rf"(?P<day>{_DAY})(?:(?: ?- ?|,? (?:to|and|until|through) (?:the )?)(?P<last>{_DAY}))?"
_YEAR = r"(?P<year>[0-9]{4})(?![0-9])"
_SPELLINGS = [
    re.compile(rf"(?<![\w:.-]){spelling}", re.IGNORECASE)
    for spelling in (
        rf"{_YEAR}(?P<mark>[-/.])(?P<month>[01]?[0-9])(?P=mark)(?P<day>[0-3]?[0-9])(?![0-9])",
        rf"{_MONTH} (?:the )?{_DAYS}(?![\w:])(?:,? {_YEAR})?",
        rf"{_DAYS} (?:of )?{_MONTH}(?:,? {_YEAR})?",
        rf"(?P<either>[0-3]?[0-9])(?P<mark>[-/.])(?P<day>[0-3]?[0-9])(?P=mark){_YEAR}",
    )
]
# No more than microseconds: `datetime` would cut further digits off.
_INSTANT = re.compile(
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}[t ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,6})?)?"
    r"(?:z|[+-][0-9]{2}:?[0-5][0-9])?"
)
_TWELVE_HOUR = re.compile(r"(0?[1-9]|1[0-2])(?::([0-5][0-9]))? ?([ap])\.?m\.?")
# Not 10:30, which may be at night.
_TWENTY_FOUR_HOUR = re.compile(r"((?:0[0-9]|1[3-9]|2[0-3]):[0-5][0-9])(?::00)?")
_VERSION = re.compile(r"[0-9.]+|[0-9]{4}[-/](?:[0-9][-/][0-9]+|[0-9]+[-/][0-9])")
_DIGIT = re.compile("[0-9]")
_MAX_LENGTH = 40


def normal_form(text: str) -> str | None:
    """ISO 8601, in UTC where there is an offset. None where the text is no such date or time."""
    if len(text) > _MAX_LENGTH or not (text.isascii() and _DIGIT.search(text)):
        return None
    text = " ".join(text.lower().split())
    try:
        return _day(text) or _instant(text) or _time(text)
    except (ValueError, OverflowError):
        return None


def days_in(text: str) -> Iterator[tuple[re.Match[str], list[Day]]]:
    """Each spelling of a day, or of a range with its two ends."""
    for spelling in _SPELLINGS:
        for found in spelling.finditer(text):
            # Without a capital, "may" and "march" are verbs.
            if found.groupdict().get("month") not in ("may", "march") or found["year"]:
                yield found, _read_days(found.groupdict())


def _read_days(parts: dict[str, str | None]) -> list[Day]:
    year = int(parts["year"]) if parts["year"] else None
    days = [int(day.rstrip("stndrhSTNDRH")) for day in (parts["day"], parts.get("last")) if day]
    if either := parts.get("either"):
        low, high = sorted((int(either), days[0]))
        is_certain = high > len(MONTHS) or low == high
        return [Day(year, low, high) if is_certain else Day(year, int(either), days[0], False)]
    name = str(parts["month"]).lower()
    return [Day(year, _MONTH_NUMBERS.get(name[:3]) or int(name), day) for day in days]


def _day(text: str) -> str | None:
    for found in filter(None, [spelling.fullmatch(text) for spelling in _SPELLINGS]):
        match _read_days(found.groupdict()):
            case [Day(int() as year, month, day, True)] if not _VERSION.fullmatch(text):
                return date(year, month, day).isoformat()
    return None


def _instant(text: str) -> str | None:
    if not _INSTANT.fullmatch(text):
        return None
    instant = datetime.fromisoformat(text.upper())
    return (instant.astimezone(UTC) if instant.tzinfo else instant).isoformat()


def _time(text: str) -> str | None:
    if found := _TWELVE_HOUR.fullmatch(text):
        hour = int(found[1]) % 12 + (12 if found[3] == "p" else 0)
        return f"{hour:02}:{found[2] or '00'}"
    found = _TWENTY_FOUR_HOUR.fullmatch(text)
    return found[1] if found else None
