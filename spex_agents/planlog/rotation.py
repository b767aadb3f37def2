"""The names of a log's older files: `plans.jsonl` becomes `plans.20260131093000123.jsonl`."""

import re
from datetime import UTC, datetime
from pathlib import Path

_OLDER = re.compile(r"(?P<stem>.+)\.(?P<stamp>\d{17})(?P<suffix>\.[^.]*)??(?:\.gz|\.zst)?")


def place_of(path: Path) -> tuple[str, int | None]:
    """The name of the log that a file belongs to, and its stamp if it is an older file."""
    if older := _OLDER.fullmatch(path.name):
        return older["stem"] + (older["suffix"] or ""), int(older["stamp"])
    return path.name.removesuffix(".gz").removesuffix(".zst"), None


def newest_older_file(log: Path) -> Path | None:
    older = _older_files(log)
    return older[max(older)] if older else None


def next_older_name(log: Path) -> Path:
    """The time in UTC, but later than any other stamp even if the clock was put back."""
    now = int(datetime.now(UTC).strftime("%Y%m%d%H%M%S%f")) // 1000
    stamp = max(now, max(_older_files(log), default=0) + 1)
    return log.with_name(f"{log.stem}.{stamp}{log.suffix}")


def _older_files(log: Path) -> dict[int, Path]:
    # In reverse, so that a file wins over the compressed copy that is being made of it.
    places = ((place_of(path), path) for path in sorted(log.parent.iterdir(), reverse=True))
    return {stamp: path for (name, stamp), path in places if stamp and name == log.name}
