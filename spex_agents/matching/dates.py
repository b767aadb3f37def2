"""Normal forms of dates and times whose spelling has one reading."""

import re
from datetime import UTC, date, datetime

from spex_agents.matching.lexicon import MONTHS

_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(MONTHS, 1)
    for spelling in (name, name[:3], *(["sept"] if number == 9 else []))
}
_YEAR = r"(?P<year>[0-9]{4})"
_DAY = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_MONTH_NAME = r"(?P<month>[a-z]{3,9})\.?"
_DAYS = (
    re.compile(_YEAR + r"(?P<mark>[-/])(?P<month>[0-9]{2})(?P=mark)(?P<day>[0-9]{2})"),
    re.compile(rf"{_MONTH_NAME} {_DAY},? {_YEAR}"),
    re.compile(rf"{_DAY} (?:of )?{_MONTH_NAME},? {_YEAR}"),
)
_DAY_OR_MONTH_FIRST = re.compile(r"([0-9]{1,2})([-/])([0-9]{1,2})\2([0-9]{4})")
# No more than microseconds: `datetime` would cut further digits off.
_INSTANT = re.compile(
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}[t ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,6})?)?"
    r"(?:z|[+-][0-9]{2}:?[0-5][0-9])?"
)
_TWELVE_HOUR = re.compile(r"(0?[1-9]|1[0-2])(?::([0-5][0-9]))? ?([ap])\.?m\.?")
# Not 10:30, which may be at night.
_TWENTY_FOUR_HOUR = re.compile(r"((?:0[0-9]|1[3-9]|2[0-3]):[0-5][0-9])(?::00)?")
_MAX_LENGTH = 40


def normal_form(text: str) -> str | None:
    """ISO 8601, in UTC where there is an offset. None where the text is no such date or time."""
    if len(text) > _MAX_LENGTH or not text.isascii():
        return None
    text = " ".join(text.lower().split())
    try:
        return _day(text) or _instant(text) or _time(text)
    except (ValueError, OverflowError):
        return None


def _day(text: str) -> str | None:
    for spelling in _DAYS:
        if found := spelling.fullmatch(text):
            month = _MONTH_NUMBERS.get(found["month"]) or int(found["month"])
            return date(int(found["year"]), month, int(found["day"])).isoformat()
    if found := _DAY_OR_MONTH_FIRST.fullmatch(text):
        month, day = sorted((int(found[1]), int(found[3])))
        if day > 12 or day == month:
            return date(int(found[4]), month, day).isoformat()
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
