"""Langfuse's CSV export of observations, as the objects that its JSON export holds."""

from collections.abc import Iterable, Iterator
from typing import Any

from spex_agents.logs.payloads.values import time_in
from spex_agents.records.documents import Document
from spex_agents.records.record import BadRecord
from spex_agents.records.tables import Header, rows

_FIELDS = (
    *("id", "traceId", "sessionId", "parentObservationId", "type", "name", "startTime"),
    *("level", "statusMessage", "input", "output", "metadata", "modelParameters"),
)


def observations(
    chunks: Iterable[bytes], header: Header, source: str
) -> Iterator[Document | BadRecord]:
    if "traceid" not in header.columns:
        cause = "this is Langfuse's table of traces, which has no model calls: export observations"
        yield BadRecord(source, source, cause)
        return
    for row in rows(chunks, header, source):
        if isinstance(row, BadRecord):
            yield row
        elif "traceid" in row.value and ("type" in row.value or "type" not in header.columns):
            yield Document(_observation(row.value), row.place)
        else:
            cause = (
                "the row has no traceId or no type; a spreadsheet leaves such rows "
                "after a cell of more than 32,767 characters"
            )
            yield BadRecord(row.place, row.place, cause)


def _observation(row: dict[str, str]) -> dict[str, Any]:
    observation: dict[str, Any] = {field: row.get(field.lower()) for field in _FIELDS}
    # The table of generations, which older versions export, has no column for the type.
    observation["type"] = row.get("type", "GENERATION").upper()
    observation["level"] = row.get("level", "").upper()
    # A spreadsheet may have rewritten the time, or cut it to the minute. The length of the input
    # then gives the order, since it grows with each turn.
    time = row.get("starttime", "")
    exact = time_in(time) if time.count(":") >= 2 else None
    observation["startTime"] = exact or len(row.get("input", ""))
    return observation
