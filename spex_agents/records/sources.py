"""Files, folders and standard input, as streams of UTF-8 with Unix line ends."""

import codecs
import os
import re
import sys
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from itertools import chain
from pathlib import Path

from spex_agents.encoding import HEAD_BYTES, detect_encoding
from spex_agents.errors import InputError
from spex_agents.records.tables import Header, find_header, shows_format

CHUNK_BYTES = 256 * 1024

_GZIP_MAGIC = b"\x1f\x8b"
_JSON_SUFFIXES = {".json", ".jsonl", ".ndjson"}
# What Claude Code keeps beside its transcripts.
_is_companion = re.compile(
    r"/(?:sessions-index\.json|agent-[^/]+\.meta\.json|[0-9a-f-]{36}/tool-results/.+)$"
).search
_begins_like_json = re.compile(rb'(?:\xef\xbb\xbf)?[\s\[]*\{\s*"').match


class Source:
    """One input. `path` is None for standard input; `bytes_read` counts bytes as stored."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.name = "<stdin>" if path is None else str(path)
        self.bytes_read = 0

    def is_empty(self) -> bool:
        """Whether this is a file of no bytes, which a failed export often leaves."""
        return self.path is not None and self.path.is_file() and not self.path.stat().st_size

    def chunks(self) -> Iterator[bytes]:
        """Gives data as soon as it arrives. Raises InputError where the rest cannot be read."""
        head, chunks = _peek(self._stored_chunks())
        if head.startswith(_GZIP_MAGIC):
            head, chunks = _peek(_gunzip(chunks))
        encoding = detect_encoding(head)
        if encoding != "utf-8":
            chunks = _transcode(chunks, encoding)
        yield from _unix_lines(chunks)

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
            sources += map(Source, _files_at(Path(name)))
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from error
    return sources


def _files_at(path: Path) -> list[Path]:
    path.stat()
    if not path.is_dir():
        return [path]
    if logs := sorted(filter(_is_log, _walk(path))):
        return logs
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
    if _JSON_SUFFIXES.intersection(suffix.lower() for suffix in path.suffixes):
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


def _gunzip(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """`gzip.open` would drop what it had decoded before a cut, and wait on a slow pipe."""
    member = None
    for chunk in chunks:
        while chunk := chunk if member else chunk.lstrip(b"\0"):
            member = member or zlib.decompressobj(wbits=zlib.MAX_WBITS | 16)
            try:
                yield member.decompress(chunk, CHUNK_BYTES)
            except zlib.error as error:
                raise InputError(f"the gzip data is damaged ({error})") from error
            chunk = member.unconsumed_tail
            if member.eof:
                chunk, member = member.unused_data, None
    if member:
        yield member.flush()
        raise InputError("the gzip data is cut off")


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
