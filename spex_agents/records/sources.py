"""Files, folders and standard input, as streams of UTF-8 with Unix line ends."""

import codecs
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from itertools import chain
from pathlib import Path

from spex_agents.encoding import HEAD_BYTES, detect_encoding
from spex_agents.errors import InputError
from spex_agents.records.compression import CHUNK_BYTES, unpacked
from spex_agents.records.documents import Document, documents
from spex_agents.records.framing import Framer
from spex_agents.records.record import BadRecord
from spex_agents.records.tables import Header, find_header, shows_format

_LOG_SUFFIXES = {".json", ".jsonl", ".ndjson", ".eval"}
# What Claude Code keeps beside its transcripts.
_is_companion = re.compile(
    r"/(?:sessions-index\.json|agent-[^/]+\.meta\.json|[0-9a-f-]{36}/tool-results/.+)$"
).search
_begins_like_json = re.compile(rb'(?:\xef\xbb\xbf)?[\s\[]*\{\s*"').match


class Source:
    """One input. `path` is None for standard input; `bytes_read` counts bytes as stored."""

    def __init__(self, path: Path | None, *, in_folder: bool = False) -> None:
        self.path = path
        self.in_folder = in_folder
        self.name = "<stdin>" if path is None else str(path)
        self.bytes_read = 0

    def is_empty(self) -> bool:
        """Whether this is a file of no bytes, which a failed export often leaves."""
        return self.path is not None and self.path.is_file() and not self.path.stat().st_size

    def chunks(self) -> Iterator[bytes]:
        """Gives data as soon as it arrives. Raises InputError where the rest cannot be read."""
        head, chunks = _peek(unpacked(*_peek(self._stored_chunks())))
        encoding = detect_encoding(head)
        if encoding != "utf-8":
            chunks = _transcode(chunks, encoding)
        yield from _unix_lines(chunks)

    def documents(self) -> Iterator[Document | BadRecord]:
        """For a look into a file. `logs.read` leaves the decoding to workers."""
        for piece in filter(None, Framer(self.chunks(), lines=16)):
            yield from documents(piece, self.name)

    def header_and_chunks(self) -> tuple[Header | None, Iterator[bytes]]:
        """The header if this is a CSV export, and all that `chunks` gives."""
        chunks, head = self.chunks(), b""
        try:
            while not shows_format(head) and (chunk := next(chunks, None)) is not None:
                head += chunk
        except InputError as error:
            chunks = _raising(error)
        return find_header(head), chain([head], chunks)

    def _stored_chunks(self) -> Iterator[bytes]:
        try:
            with self.path.open("rb") if self.path else nullcontext(sys.stdin.buffer) as stream:
                # Unlike `read`, `read1` does not wait for a slow pipe to fill the chunk.
                while chunk := getattr(stream, "read1", stream.read)(CHUNK_BYTES):
                    self.bytes_read += len(chunk)
                    yield chunk
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from error


def find_sources(names: Sequence[str | Path]) -> list[Source]:
    """Fails before anything is read, so that a mistyped name costs no work."""
    sources: list[Source] = []
    for name in names:
        if name == "-":
            sources.append(Source(None))
            continue
        try:
            sources += _sources_at(Path(name))
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from error
    return sources


def _sources_at(path: Path) -> list[Source]:
    path.stat()
    if not path.is_dir():
        return [Source(path)]
    if logs := sorted(filter(_is_log, _walk(path))):
        return [Source(log, in_folder=True) for log in logs]
    raise InputError(f"{path}: the folder holds no JSON file and no CSV export")


def _walk(folder: Path) -> Iterator[Path]:
    with os.scandir(folder) as entries:
        visible = [entry for entry in entries if not entry.name.startswith(".")]
    for entry in visible:
        if entry.is_dir(follow_symlinks=False):
            yield from _walk(Path(entry))
        elif entry.is_file():
            yield Path(entry)


def _is_log(path: Path) -> bool:
    if _is_companion(path.absolute().as_posix()):
        return False
    if path.match("rollout-*.jsonl.zst") and path.with_suffix("").exists():
        return False  # Codex is packing or unpacking it, and the plain one is the newer.
    if _LOG_SUFFIXES.intersection(suffix.lower() for suffix in path.suffixes):
        return True
    header, chunks = Source(path).header_and_chunks()
    return "traceid" in header.columns if header else bool(_begins_like_json(next(chunks)))


def _raising(error: InputError) -> Iterator[bytes]:
    """Fails when it is read, so that the data before the fault is read first."""
    yield b""
    raise error


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    head = b""
    while len(head) < HEAD_BYTES and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, chain([head], chunks)


def _transcode(chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """A unit that is no character becomes invalid UTF-8, and so fails its own line only."""
    decoder = codecs.getincrementaldecoder(encoding)("surrogatepass")
    try:
        for chunk in chunks:
            yield decoder.decode(chunk).encode(errors="surrogatepass")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        raise InputError(f"the encoding is not valid {encoding.upper()}: {error.reason}") from error


def _unix_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in filter(None, chunks):
        rest = chunk.removeprefix(b"\n") if after_return else chunk
        after_return = chunk.endswith(b"\r")
        yield rest.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in rest else rest
