"""Unpacks gzip, zstd and Inspect's archives as streams, within a bound on what they expand to."""

import copy
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from tempfile import TemporaryFile

from spex_agents.errors import InputError
from spex_agents.records.framing import MAX_DOCUMENT_BYTES

CHUNK_BYTES = 256 * 1024
# A little more than gzip can reach. zstd can reach 30 times as much.
MAX_EXPANSION = 1100
# Any file may expand to this much.
FREE_BYTES = 16 * 2**20

# zstandard takes no limit on its output. This much input gives 8 MiB at most.
_ZSTD_STEP = 256
_ZIP_ZSTD = 93
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, _ZIP_ZSTD)
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)

# A frame of data, or a skippable one such as pzstd writes first.
_is_zstd = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18").match
_is_sample = re.compile(r"samples/(.*)_epoch_([0-9]{1,9})\.json", re.DOTALL).fullmatch
_is_chunked_sample = re.compile(r"samples/.*_epoch_[0-9]+/sample\.json", re.DOTALL).fullmatch


def unpacked(head: bytes, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """`head` is how the chunks begin. Raises InputError where the rest cannot be read."""
    if head.startswith(b"\x1f\x8b"):
        return _gunzip(chunks)
    if head.startswith(b"PK\x03\x04"):
        return _samples_as_lines(chunks)
    return _unzstd(chunks) if _is_zstd(head) else chunks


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


def _unzstd(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """zstandard's own stream reader takes a file that is cut off for a whole one."""
    import zstandard

    decompressor, frame = zstandard.ZstdDecompressor(), None
    stored = expanded = 0
    for step in (c[at : at + _ZSTD_STEP] for c in chunks for at in range(0, len(c), _ZSTD_STEP)):
        stored += len(step)
        while step:
            frame = frame or decompressor.decompressobj()
            try:
                data = frame.decompress(step)
            except zstandard.ZstdError as error:
                raise InputError(f"the zstd data is damaged ({error})") from error
            expanded += len(data)
            _check_expansion(stored, expanded)
            yield from (data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES))
            step, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame:
        raise InputError("the zstd data is cut off")


def _check_expansion(stored: int, expanded: int) -> None:
    if expanded > FREE_BYTES + MAX_EXPANSION * stored:
        raise InputError(
            f"it expands past the limit of {MAX_EXPANSION:,} times its size; unpack it to read it"
        )


def _samples_as_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """An `.eval` file is a zip archive with a JSON file for each sample. Its index comes last."""
    with TemporaryFile() as file:
        try:
            file.writelines(chunks)
            stored, archive = file.tell(), zipfile.ZipFile(file)
        except InputError:
            raise
        except _ZIP_FAULTS as error:
            raise InputError(f"the zip archive is damaged or cut off ({error})") from error
        members, faults = _samples_in(archive), []
        _check_expansion(stored, sum(member.file_size for member in members))
        for member in members:
            try:
                yield _read_member(archive, member).translate(None, b"\r\n") + b"\n"
            except (InputError, *_ZIP_FAULTS) as error:
                faults.append(f"{member.filename!r:.100}: {error}")
    if faults:
        raise InputError(f"{len(faults):,} of its samples cannot be read; the first is {faults[0]}")


def _samples_in(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """In the order of Inspect's JSON log. A sample that was written again counts once."""
    names = set(archive.namelist())
    if any(map(_is_chunked_sample, names)):
        raise InputError("its samples are stored in chunks: give the log that it was made from")
    samples = sorted((int(m[2]), m[1].zfill(20), m[0]) for m in map(_is_sample, names) if m)
    if not samples and names.isdisjoint(("header.json", "_journal/start.json")):
        raise InputError("a zip archive that is no Inspect log: unpack it, and give the folder")
    return [archive.getinfo(name) for *_, name in samples]


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.file_size > MAX_DOCUMENT_BYTES:
        raise InputError(f"larger than the limit of {MAX_DOCUMENT_BYTES >> 20} MiB")
    if member.compress_type not in _ZIP_METHODS:
        raise InputError(f"unknown compression method {member.compress_type}")
    if member.compress_type != _ZIP_ZSTD:
        with archive.open(member) as stream:
            return stream.read(member.file_size)
    # zipfile reads zstd only from Python 3.14, so it is asked for the bytes as they are stored.
    raw = copy.copy(member)
    raw.compress_type, raw.file_size = zipfile.ZIP_STORED, member.compress_size
    del raw.CRC
    data = bytearray()
    with archive.open(raw) as stream:
        for chunk in _unzstd(iter(partial(stream.read, CHUNK_BYTES), b"")):
            data += chunk
            if len(data) > member.file_size:
                break
    if zlib.crc32(data) != member.CRC:
        raise InputError("its checksum is wrong")
    return bytes(data)
