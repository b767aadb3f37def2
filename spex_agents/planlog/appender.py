"""Adds one record to a log's chain, whatever other writers and the file's rotation are doing."""

import logging
import os
import threading
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from spex_agents.chat.request import Request
from spex_agents.errors import InputError
from spex_agents.planlog.chain import MAGIC, Seal, Signer, read_seal, seal_line, trim
from spex_agents.planlog.file import LogFile, Truncated
from spex_agents.planlog.rotation import newest_older_file, next_older_name
from spex_agents.planlog.sharing import Keys, Packer
from spex_agents.records.framing import MAX_DOCUMENT_BYTES

LOCK_SECONDS = 30.0

_OPENING_BYTES = 64
_MARK_BYTES = 256  # Enough of a line's end to hold its hash.

_logger = logging.getLogger("spex_agents")


@dataclass(slots=True)
class _Memory:
    """This process's last write to a file. Valid while the bytes before `end` are still `mark`."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    packer: Packer = field(default_factory=Packer)
    last: Seal | None = None
    end: int = 0
    mark: bytes = b""
    rotated_head: str | None = None


@lru_cache(maxsize=32)
def _memory_of(path: Path) -> _Memory:
    """Shared by path, so that a new `PlanLog` for each request does not repeat the history."""
    return _Memory()


if hasattr(os, "register_at_fork"):  # The thread that holds a lock is not in the child.
    os.register_at_fork(after_in_child=_memory_of.cache_clear)


@dataclass(frozen=True, slots=True)
class Appender:
    path: Path
    signer: Signer | None
    sync: bool
    max_bytes: int | None

    def append(self, fields: dict[str, Any], request: Request | None = None) -> None:
        keyed = (request, Keys.of(request)) if request else None
        gives_up = time.monotonic() + LOCK_SECONDS
        while not self._try_append(fields, keyed, gives_up):
            if time.monotonic() > gives_up:
                raise TimeoutError("the file keeps being moved or truncated")

    def _try_append(
        self, fields: dict[str, Any], keyed: tuple[Request, Keys] | None, gives_up: float
    ) -> bool:
        """False if the file was rotated or truncated, so that the record must be made again."""
        memory = _memory_of(self.path)
        with ExitStack() as stack:
            with memory.lock:  # Threads queue here, holding no descriptor.
                file = stack.enter_context(closing(LogFile(self.path)))
                with file.lock(gives_up):
                    try:
                        if not (file.is_current() and self._write(file, memory, fields, keyed)):
                            return False
                    except Truncated:
                        _logger.warning(
                            "%s was truncated during an append, which is made again; records "
                            "just before it may be lost, so rotate with max_bytes instead",
                            self.path,
                        )
                        return False
            if self.sync:
                file.sync()  # Outside the lock, so that writers share their waits for the disk.
        return True

    def _write(
        self,
        file: LogFile,
        memory: _Memory,
        fields: dict[str, Any],
        keyed: tuple[Request, Keys] | None,
    ) -> bool:
        """False if the file was full, and has been moved aside."""
        mark, memory.mark = memory.mark, b""  # If this append fails, the next rereads the file.
        if not mark or file.read(memory.end - len(mark), len(mark)) != mark:
            memory.packer, memory.end = Packer(), -1
        last = memory.last if file.end == memory.end else self._mend_tail(file)
        self._check_key(last)
        if file.end == 0:
            file.begin(self.sync)
        packed = {"request": memory.packer.pack(*keyed)} if keyed else {}
        line, seal = self._seal(fields | packed, last)
        if len(line) > MAX_DOCUMENT_BYTES:
            raise InputError(f"the record is over the limit of {MAX_DOCUMENT_BYTES >> 20} MiB")
        is_full = last and self.max_bytes and file.end + len(line) > self.max_bytes
        if last and is_full and file.move_to(next_older_name(self.path)):
            memory.rotated_head = last.hash
            return False
        file.append(line)
        memory.last, memory.end, memory.mark = seal, file.end, line[-_MARK_BYTES:]
        memory.rotated_head = None
        return True

    def _seal(self, fields: dict[str, Any], last: Seal | None) -> tuple[bytes, Seal]:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        opening = {"type": fields["type"], "time": now}
        if last is None and (head := self._head_before()):
            opening["follows"] = head
        return seal_line(opening | fields, last, self.signer)

    def _head_before(self) -> str | None:
        """Read from the older file, since the writer that moved it may be another, or be dead."""
        if (older := newest_older_file(self.path)) and older.suffix not in (".gz", ".zst"):
            with (
                suppress(FileNotFoundError, Truncated),
                closing(LogFile(older, create=False)) as file,
            ):
                if last := next(filter(None, map(read_seal, file.lines_backwards())), None):
                    return last.hash
        return _memory_of(self.path).rotated_head

    def _mend_tail(self, file: LogFile) -> Seal | None:
        """Makes the file end with a whole line, and returns the record to chain to."""
        if not _is_plan_log(file):
            raise InputError("it is not a plan log; choose another path")
        lines = file.lines_backwards()
        tail = next(lines)
        if tail and (seal := read_seal(tail)):  # Only its line end is missing.
            self._check_key(seal)
            file.append(b"\n")
            return seal
        # A damaged line is left for the audit to find: it must not stop the agent for ever.
        last = next(filter(None, map(read_seal, lines)), None)
        if not trim(tail):
            return last
        self._check_key(last)
        line, seal = self._seal({"type": "recovery", "torn": tail.decode("latin-1")}, last)
        file.append(line, replacing=tail)
        return seal

    def _check_key(self, last: Seal | None) -> None:
        """One key signs all of a log or none of it. A mixture could never pass an audit."""
        key = self.signer.public_hex if self.signer else None
        if last is None or last.key == key:
            return
        if last.key is None:
            raise InputError("its records are not signed; start a new file to sign them")
        held = "no signing key" if key is None else "another key"
        raise InputError(f"it is signed by key {last.key[:16]}, and this writer has {held}")


def _is_plan_log(file: LogFile) -> bool:
    opening = trim(file.read(0, _OPENING_BYTES))
    if opening.startswith(MAGIC):
        return True
    if file.end <= _OPENING_BYTES:  # Empty, or its very first write was torn.
        return MAGIC.startswith(opening)
    # Its first line may be damaged.
    return any(map(read_seal, islice(file.lines_backwards(), 2)))
