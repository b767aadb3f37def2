"""Records from files, folders and standard input, in whatever format they hold."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from spex_agents.errors import InputError
from spex_agents.logs.formats import Readers, is_in_known_format
from spex_agents.logs.formats.langfuse_csv import observations
from spex_agents.logs.formats.plain import likely_meaning
from spex_agents.records.documents import Document, documents
from spex_agents.records.framing import Framer, Piece
from spex_agents.records.record import BadRecord, Record
from spex_agents.records.sources import Source, find_sources

# A file in some other format should not give one error for each of its lines.
MAX_LEADING_FAULTS = 100

_NAMED_FILES = 5
# As a key or a type, in a document's `repr`.
_speaks_of_call = re.compile(
    r"(?i)'(?:tool|function)_?(?:calls?|use)'[:,}]|'role': 'assistant'"
).search


@dataclass(frozen=True, slots=True)
class Batch:
    """Work for one worker. `size_bytes` counts input as it is stored, so compressed if it is.

    It holds either undecoded pieces of a file, or records that had to be read in file order.
    """

    size_bytes: int
    ready: Sequence[Record | BadRecord] = ()
    pieces: Sequence[Piece] = ()
    source: str = ""
    format: str | None = None

    def records(self) -> Iterator[Record | BadRecord]:
        yield from self.ready
        readers = Readers(self.format)
        for piece in self.pieces:
            for document in list(documents(piece, self.source)):
                yield from readers.read(document)
        yield from readers.finish()


def read_records(
    sources: Sequence[str | Path],
    format: str | None = None,
    note: Callable[[str], object] | None = None,
) -> Iterator[Record | BadRecord]:
    """Raises InputError for a missing file, and if all the input holds no record. "-" is stdin.

    `note` gets a sentence that names the files of a folder which were left out.
    """
    batches = read_batches(sources, format, note=note)
    return (record for batch in batches for record in batch.records())


def read_batches(
    sources: Sequence[str | Path],
    format: str | None = None,
    size: int = 256,
    note: Callable[[str], object] | None = None,
) -> Iterator[Batch]:
    """Like `read_records`, in batches of up to `size` lines or records, or all that has arrived."""
    return _Batcher(find_sources(sources), format, size).batches(note)


class _HoldsNoTurns(Exception):
    """Ends the reading of a file that only lies in the same folder as the logs."""


class _Batcher:
    def __init__(self, sources: list[Source], format: str | None, size: int) -> None:
        self._sources = sources
        self._format = format
        self._size = size
        self._readers = Readers(format, sources)
        self._found_record = False
        # The file being read, while it may yet turn out to be no log.
        self._found_in_folder: Path | None = None

    def batches(self, note: Callable[[str], object] | None) -> Iterator[Batch]:
        left_out = []
        for source in self._sources:
            try:
                yield from self._read_source(source)
            except _HoldsNoTurns:
                left_out.append(source)
                yield from self._ready(self._readers.finish_file(), source.bytes_read)
        yield from self._ready(self._readers.finish())
        if not self._found_record:
            raise InputError(f"{_names(self._sources) or 'the input'}: no model turn found")
        if left_out and note:
            files = (
                "1 file that holds" if len(left_out) == 1 else f"{len(left_out):,} files that hold"
            )
            note(f"Left out {files} no model turn: {_names(left_out)}")

    def _read_source(self, source: Source) -> Iterator[Batch]:
        self._found_in_folder = source.path if source.in_folder else None
        header, chunks = source.header_and_chunks()
        if header:
            return self._read_table(source, observations(chunks, header, source.name))
        return self._read_json(source, chunks)

    def _read_table(self, source: Source, rows: Iterator[Document | BadRecord]) -> Iterator[Batch]:
        reported = 0
        while group := list(islice(rows, self._size)):
            size_bytes, reported = source.bytes_read - reported, source.bytes_read
            yield from self._ready(chain.from_iterable(map(self._readers.read, group)), size_bytes)
        yield from self._ready(self._readers.finish_file(), source.bytes_read - reported)

    def _read_json(self, source: Source, chunks: Iterator[bytes]) -> Iterator[Batch]:
        reported = 0
        for pieces in self._groups(chunks):
            size_bytes, reported = source.bytes_read - reported, source.bytes_read
            if self._found_record and self._stands_alone(pieces, source.name):
                yield Batch(size_bytes, pieces=pieces, source=source.name, format=self._format)
                continue
            yield from self._ready(self._read_here(pieces, source), size_bytes)
            if self._giving_up():
                break
        yield from self._ready(self._readers.finish_file(), source.bytes_read - reported)

    def _groups(self, chunks: Iterator[bytes]) -> Iterator[list[Piece]]:
        group: list[Piece] = []
        for piece in Framer(chunks, self._size):
            if group and (piece is None or piece.by_line or len(group) == self._size):
                yield group
                group = []
            if piece and piece.by_line:
                yield [piece]
            elif piece:
                group.append(piece)
        if group:
            yield group

    def _stands_alone(self, pieces: list[Piece], source: str) -> bool:
        """Whether a worker can read these pieces. Checks both ends, in case files were joined."""
        first, last = pieces[0], pieces[-1]
        if first.by_line:
            lines = first.data
            first = first._replace(data=lines[: lines.find(b"\n", lines.find(b"{"))])
            last = last._replace(data=lines[lines.rfind(b"\n", 0, lines.rfind(b"}")) + 1 :])
        ends = [next(documents(piece, source), None) for piece in {first, last}]
        return all(isinstance(end, Document) and self._readers.stands_alone(end) for end in ends)

    def _read_here(self, pieces: list[Piece], source: Source) -> Iterator[Record | BadRecord]:
        for piece in pieces:
            for document in documents(piece, source.name):
                for record in self._readers.read(document):
                    if self._readers.leading_faults and self._found_in_folder:
                        if _holds_no_turns(self._found_in_folder):
                            raise _HoldsNoTurns
                        self._found_in_folder = None
                    yield record
                if self._giving_up():
                    cause = (
                        f"unknown format: none of the first {MAX_LEADING_FAULTS} lines holds a "
                        "record, so the rest is not read; name the format to read it all"
                    )
                    yield BadRecord(source.name, source.name, cause)
                    return

    def _giving_up(self) -> bool:
        return self._format is None and self._readers.leading_faults >= MAX_LEADING_FAULTS

    def _ready(self, records: Iterable[Record | BadRecord], size_bytes: int = 0) -> Iterator[Batch]:
        remaining = iter(records)
        while (ready := list(islice(remaining, self._size))) or size_bytes:
            self._found_record |= bool(ready)
            yield Batch(size_bytes, ready)
            size_bytes = 0


def _holds_no_turns(path: Path) -> bool:
    """Whether it is JSON about something else. What may be a log in a strange form is an error."""
    sound, is_cut_off = 0, False
    for document in Source(path).documents():
        if is_cut_off:  # Only the last line may be, since it may still be being written.
            return False
        if isinstance(document, BadRecord):
            is_cut_off = True
        elif is_in_known_format(document) or _may_be_turn(document.value):
            return False
        else:
            sound += 1
    return sound > 0


def _may_be_turn(value: object) -> bool:
    meanings = map(likely_meaning, value) if isinstance(value, dict) else ()
    return (
        any(m in ("plan", "references") for m in meanings)
        or _speaks_of_call(repr(value)) is not None
    )


def _names(sources: list[Source]) -> str:
    names = ", ".join(source.name for source in sources[:_NAMED_FILES])
    return names + ", ..." * (len(sources) > _NAMED_FILES)
