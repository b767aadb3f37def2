"""Records from files, folders and standard input, in whatever format they hold."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from spex_agents.errors import InputError
from spex_agents.logs.formats import Readers
from spex_agents.logs.formats.langfuse_csv import observations
from spex_agents.records.documents import Document, documents
from spex_agents.records.framing import Framer, Piece
from spex_agents.records.record import BadRecord, Record
from spex_agents.records.sources import Source, find_sources

# A file in some other format should not give one error for each of its lines.
MAX_LEADING_FAULTS = 100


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
            for document in documents(piece, self.source):
                yield from readers.read(document)
        yield from readers.finish()


def read_records(
    sources: Sequence[str | Path], format: str | None = None
) -> Iterator[Record | BadRecord]:
    """Raises InputError for a missing file, and if all the input holds no record. "-" is stdin."""
    return (record for batch in read_batches(sources, format) for record in batch.records())


def read_batches(
    sources: Sequence[str | Path], format: str | None = None, size: int = 256
) -> Iterator[Batch]:
    """Like `read_records`, in batches of up to `size` lines or records, or all that has arrived."""
    return _Batcher(format, size).batches(find_sources(sources))


class _Batcher:
    def __init__(self, format: str | None, size: int) -> None:
        self._format = format
        self._size = size
        self._readers = Readers(format)
        self._found_record = False

    def batches(self, sources: list[Source]) -> Iterator[Batch]:
        for source in sources:
            yield from self._read_source(source)
        yield from self._ready(self._readers.finish())
        if not self._found_record:
            names = ", ".join(source.name for source in sources[:5]) or "the input"
            raise InputError(f"{names}{', ...' * (len(sources) > 5)}: no model turn found")

    def _read_source(self, source: Source) -> Iterator[Batch]:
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
            yield from self._ready(self._read_here(pieces, source.name), size_bytes)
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

    def _read_here(self, pieces: list[Piece], source: str) -> Iterator[Record | BadRecord]:
        for piece in pieces:
            for document in documents(piece, source):
                yield from self._readers.read(document)
                if self._giving_up():
                    cause = (
                        f"unknown format: none of the first {MAX_LEADING_FAULTS} lines holds a "
                        "record, so the rest is not read; name the format to read it all"
                    )
                    yield BadRecord(source, source, cause)
                    return

    def _giving_up(self) -> bool:
        return self._format is None and self._readers.leading_faults >= MAX_LEADING_FAULTS

    def _ready(self, records: Iterable[Record | BadRecord], size_bytes: int = 0) -> Iterator[Batch]:
        remaining = iter(records)
        while (ready := list(islice(remaining, self._size))) or size_bytes:
            self._found_record |= bool(ready)
            yield Batch(size_bytes, ready)
            size_bytes = 0
