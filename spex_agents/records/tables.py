"""Rows of a CSV file, as a program exports it or as a spreadsheet saves it again."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from spex_agents.encoding import explain_undecodable
from spex_agents.errors import InputError
from spex_agents.records.documents import Document
from spex_agents.records.framing import MAX_DOCUMENT_BYTES
from spex_agents.records.record import BadRecord

MAX_LINES_ABOVE_HEADER = 20

# A table of model calls, and one of whole traces. Both are Langfuse's.
_KNOWN_HEADERS = ({"traceid", "input", "output"}, {"timestamp", "sessionid", "input", "output"})
_DELIMITERS = ",;\t|"
_opens_json = re.compile(rb"(?:\xef\xbb\xbf)?[\s\x1e]*[{\[]").match
_not_a_letter = re.compile(r"[\W_]+")


class Header(NamedTuple):
    """`columns` are in lower case, without spaces or punctuation: "Trace ID" is "traceid"."""

    line: int
    delimiter: str
    columns: list[str]


def shows_format(head: bytes) -> bool:
    """Whether this much of a file is enough to tell a table from JSON."""
    if _opens_json(head) or head.count(b"\n") > MAX_LINES_ABOVE_HEADER or len(head) > 2**16:
        return True
    return any(map(_opens_json, head.split(b"\n")))


def find_header(head: bytes) -> Header | None:
    """Looks past a title or Excel's "sep=;" line, but not past a line that begins like JSON."""
    lines = head.split(b"\n", MAX_LINES_ABOVE_HEADER + 1)[: MAX_LINES_ABOVE_HEADER + 1]
    for number, line in enumerate(lines, 1):
        if _opens_json(line):
            break
        text = line.decode(errors="replace").lstrip("\ufeff")
        for delimiter in _DELIMITERS:
            try:
                cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            except csv.Error:
                continue
            columns = [*map(_column, cells)]
            if any(known <= {*columns} for known in _KNOWN_HEADERS):
                return Header(number, delimiter, columns)
    return None


def rows(chunks: Iterable[bytes], header: Header, source: str) -> Iterator[Document | BadRecord]:
    """Each row as an object with the cells that are not empty."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_DOCUMENT_BYTES))
    lines = _Lines(chunks, skip=header.line)
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    while not lines.ended:
        place = f"{source}:{header.line + reader.line_num + 1}"
        try:
            cells = next(reader, [])
            if cells and lines.ended:
                raise InputError("the row is cut off inside a quoted cell")
            if row := _row(cells, header):
                yield Document(row, place)
        except (InputError, csv.Error) as error:
            yield BadRecord(place, place, str(error))


def _column(cell: str) -> str:
    return _not_a_letter.sub("", cell).lower()


def _row(cells: list[str], header: Header) -> dict[str, str]:
    if (
        cells
        and _column(cells[0]) == header.columns[0]
        and [*map(_column, cells)] == header.columns
    ):
        return {}  # Files that were joined repeat their header.
    if any(cell.strip() for cell in cells[len(header.columns) :]):
        raise InputError(f"the row has {len(cells)} cells, but the header {len(header.columns)}")
    row: dict[str, str] = {}
    for column, cell in zip(header.columns, cells, strict=False):
        if not column or not (cell := cell.strip()):
            continue
        try:
            cell.encode(errors="surrogateescape").decode()
        except UnicodeDecodeError as error:
            raise InputError(explain_undecodable(error)) from error
        if row.setdefault(column, cell) != cell:
            raise InputError(f"two columns are named {column!r}")
    return row


class _Lines:
    """`ended` is set when a line is asked for after the last, which a whole row never does."""

    def __init__(self, chunks: Iterable[bytes], skip: int) -> None:
        self._chunks = chunks
        self._skip = skip
        self.ended = False

    def __iter__(self) -> Iterator[str]:
        try:
            for number, line in enumerate(self._split()):
                if number >= self._skip:
                    yield line.decode(errors="surrogateescape").lstrip("\ufeff") + "\n"
        finally:
            self.ended = True

    def _split(self) -> Iterator[bytes]:
        unfinished = bytearray()
        for chunk in self._chunks:
            first, *others = chunk.split(b"\n")
            unfinished += first
            if len(unfinished) > MAX_DOCUMENT_BYTES:
                raise InputError(f"larger than the limit of {MAX_DOCUMENT_BYTES >> 20} MiB")
            for line in others:
                yield bytes(unfinished)
                unfinished = bytearray(line)
        if unfinished:
            yield bytes(unfinished)
