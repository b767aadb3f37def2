"""A log's time, as ISO 8601 text."""

from datetime import UTC, datetime
from typing import Any

_YEAR_2001, _YEAR_2286 = 10**9, 10**10
_TIME_KEYS = ("time", "timestamp", "created_at", "createdAt", "created")


def time_of(value: dict[str, Any]) -> str | None:
    """The time that a record, a message or a response gives for itself."""
    return None if value.keys().isdisjoint(_TIME_KEYS) else time_in(*map(value.get, _TIME_KEYS))


def time_in(*candidates: Any) -> str | None:
    """The first that is an ISO time or a count since 1970. A date such as 1/2/26 is not guessed."""
    return next(filter(None, map(_as_iso, candidates)), None)


def _as_iso(value: Any) -> str | None:
    if isinstance(value, str) and not value.isdecimal():
        try:
            parsed = datetime.fromisoformat(value)
        except ValueError:
            return None
        return value if value[10:11] == "T" else parsed.isoformat()
    if type(value) not in (int, float, str) or len(str(value)) > 30:
        return None
    # Seconds, milliseconds, microseconds or nanoseconds: only one gives a likely year.
    for per_second in (1, 10**3, 10**6, 10**9):
        if _YEAR_2001 <= (seconds := float(value) / per_second) < _YEAR_2286:
            return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    return None
