"""Appends to the plan log."""

from __future__ import annotations

import os
import threading
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import lru_cache
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spex_agents.chat.tools import without_credentials
from spex_agents.errors import InputError, LogError
from spex_agents.planlog.chain import MAGIC, Seal, Signer, read_seal, seal_line, trim
from spex_agents.planlog.entries import EventEntry, TurnEntry
from spex_agents.planlog.file import LogFile
from spex_agents.planlog.sharing import Keys, Packer
from spex_agents.records.framing import MAX_DOCUMENT_BYTES

if TYPE_CHECKING:
    from spex_agents.planlog.keys import PrivateKeySource

LOCK_SECONDS = 30.0

_OPENING_BYTES = 64
_MARK_BYTES = 256  # Enough of a line's end to hold its hash.


class PlanLog:
    """A hash-chained JSON Lines file that any number of threads and processes can append to.

    No file is held open, so there is nothing to close.

    Args:
        path: Created on the first record, readable by its owner only. Its folder must exist.
        signing_key: An Ed25519 private key that signs each record: the path of a file from
            `spex keygen`, its PEM text, or a `cryptography` key.
        sync: Wait for the disk on each record. Without it a record outlives the process, but
            perhaps not a power cut.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        *,
        signing_key: PrivateKeySource | None = None,
        sync: bool = True,
    ) -> None:
        if not isinstance(path, str | PathLike):
            raise InputError(f"log: expected a path, got {type(path).__name__}")
        self.path = Path(path).expanduser().absolute()
        self._sync = sync
        self._signer: Signer | None = None
        if signing_key is not None:
            from spex_agents.planlog.keys import SigningKey

            self._signer = SigningKey(signing_key)

    def __repr__(self) -> str:
        return f"PlanLog({str(self.path)!r})"

    def append(self, entry: TurnEntry | EventEntry) -> None:
        """Returns once the entry is durable. Raises `LogError` if it cannot be."""
        try:
            keys = None
            if isinstance(entry, TurnEntry):
                request = replace(entry.request, tools=without_credentials(entry.request.tools))
                entry, keys = replace(entry, request=request), Keys.of(request)
            while not self._try_append(entry, keys):
                pass
        except OSError as error:
            raise LogError(f"cannot write to {self.path}: {error.strerror or error}") from error
        except (ValueError, TypeError, RecursionError) as error:
            raise LogError(f"cannot write to {self.path}: {error}") from error

    def _try_append(self, entry: TurnEntry | EventEntry, keys: Keys | None) -> bool:
        """False if the file was rotated away while this writer waited for it."""
        memory, gives_up = _memory_of(self.path), time.monotonic() + LOCK_SECONDS
        with ExitStack() as stack:
            with memory.lock:  # Threads queue here, holding no descriptor.
                file = stack.enter_context(closing(LogFile(self.path)))
                with file.lock(gives_up):
                    if not file.is_current():
                        return False
                    self._append_locked(file, memory, entry, keys)
            if self._sync:
                file.sync()  # Outside the lock, so that writers share their waits for the disk.
        return True

    def _append_locked(
        self, file: LogFile, memory: _Memory, entry: TurnEntry | EventEntry, keys: Keys | None
    ) -> None:
        mark, memory.mark = memory.mark, b""  # If this append fails, the next rereads the file.
        if not mark or file.read(memory.end - len(mark), len(mark)) != mark:
            memory.packer, memory.end = Packer(), -1
        last = memory.last if file.size() == memory.end else self._mend_tail(file)
        self._check_key(last)
        offset = file.size()
        if offset == 0:
            file.begin(self._sync)
        if isinstance(entry, EventEntry):
            fields = _event_fields(entry)
        else:
            assert keys is not None
            fields = _turn_fields(entry, memory.packer.pack(entry.request, keys, offset))
        line, seal = seal_line(fields, last, self._signer)
        if len(line) > MAX_DOCUMENT_BYTES:
            raise InputError(f"the record is over the limit of {MAX_DOCUMENT_BYTES >> 20} MiB")
        file.write(offset, line)
        memory.last, memory.end, memory.mark = seal, offset + len(line), line[-_MARK_BYTES:]

    def _mend_tail(self, file: LogFile) -> Seal | None:
        """Makes the file end with a whole line, and returns the record to chain to."""
        if not _is_plan_log(file):
            raise InputError("it is not a plan log; choose another path")
        lines = file.lines_backwards()
        tail = next(lines)
        if tail and (seal := read_seal(tail)):  # Only its line end is missing.
            self._check_key(seal)
            file.write(file.size(), b"\n")
            return seal
        # A damaged line is left for the audit to find: it must not stop the agent for ever.
        last = next(filter(None, map(read_seal, lines)), None)
        if not trim(tail):
            return last
        self._check_key(last)
        recovery = {"type": "recovery", "time": _now(), "torn": tail.decode("latin-1")}
        line, seal = seal_line(recovery, last, self._signer)
        file.write(file.size() - len(tail), line, replacing=tail)
        return seal

    def _check_key(self, last: Seal | None) -> None:
        """One key signs all of a log or none of it. A mixture could never pass an audit."""
        key = self._signer.public_hex if self._signer else None
        if last is None or last.key == key:
            return
        if last.key is None:
            raise InputError("its records are not signed; start a new file to sign them")
        held = "no signing key" if key is None else "another key"
        raise InputError(f"it is signed by key {last.key[:16]}, and this writer has {held}")


@dataclass(slots=True)
class _Memory:
    """This process's last write to a file. Valid while the bytes before `end` are still `mark`."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    packer: Packer = field(default_factory=Packer)
    last: Seal | None = None
    end: int = 0
    mark: bytes = b""


@lru_cache(maxsize=32)
def _memory_of(path: Path) -> _Memory:
    """Shared by path, so that a new `PlanLog` for each request does not repeat the history."""
    return _Memory()


if hasattr(os, "register_at_fork"):  # The thread that holds a lock is not in the child.
    os.register_at_fork(after_in_child=_memory_of.cache_clear)


def _is_plan_log(file: LogFile) -> bool:
    opening = trim(file.read(0, _OPENING_BYTES))
    if opening.startswith(MAGIC):
        return True
    if file.size() <= _OPENING_BYTES:  # Empty, or its very first write was torn.
        return MAGIC.startswith(opening)
    # Its first line may be damaged.
    return any(map(read_seal, islice(file.lines_backwards(), 2)))


def _turn_fields(entry: TurnEntry, request: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "turn",
        "time": _now(),
        "id": entry.id,
        "run": entry.run,
        "thread": entry.thread,
        "seconds": entry.seconds and round(entry.seconds, 6),
        "trace_id": entry.trace_id,
        "model": entry.model,
        "mode": entry.mode,
        "action": entry.action,
        "then": entry.then,
        "verdict": entry.verdict.to_json(),
        "plan": entry.output,
        "references": entry.verdict.references,
        "faults": [fault.to_json() for fault in entry.faults],
        "sampled": entry.verdict.cause != "not_sampled",
        "quorum": entry.quorum,
        "proof": entry.proof,
        "request": request,
    }


def _event_fields(entry: EventEntry) -> dict[str, Any]:
    return {
        "type": "event",
        "time": _now(),
        "turn": entry.turn_id,
        "event": entry.event,
        "steps": entry.steps,
        "note": entry.note,
        "by": entry.by,
    }


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
