"""The log as a file that writers share: its lock, its last lines, and all-or-nothing writes."""

import os
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from io import FileIO
from pathlib import Path

_BLOCK = 16 * 1024
_RETRY_SECONDS = 0.001


class LogFile:
    """Open for one append only, so rotation, deletion and fork leave nothing stale behind."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._io = FileIO(path, "r+", opener=_open_or_create)
        if not stat.S_ISREG(os.fstat(self._io.fileno()).st_mode):
            self.close()
            raise OSError("it is not a regular file")

    def close(self) -> None:
        self._io.close()

    def lock(self, gives_up: float) -> AbstractContextManager[object]:
        """Raises TimeoutError once the monotonic clock passes `gives_up`."""
        return _lock(self._io, self._path, gives_up)

    def is_current(self) -> bool:
        """False once the path leads to another file, or to none."""
        try:
            return os.path.samestat(os.fstat(self._io.fileno()), self._path.stat())
        except FileNotFoundError:
            return False

    def size(self) -> int:
        return self._io.seek(0, os.SEEK_END)

    def read(self, offset: int, length: int) -> bytes:
        self._io.seek(offset)
        return self._io.read(length)

    def lines_backwards(self) -> Iterator[bytes]:
        """The first item is the bytes after the last line end: empty unless a write was cut off."""
        position = self.size()
        pieces: list[bytes] = []
        while position:
            length = min(_BLOCK, position)
            position -= length
            block = self.read(position, length)
            while (cut := block.rfind(b"\n")) >= 0:
                yield b"".join([block[cut + 1 :], *reversed(pieces)])
                block, pieces = block[:cut], []
            pieces.append(block)
        yield b"".join(reversed(pieces))

    def write(self, offset: int, data: bytes, replacing: bytes = b"") -> None:
        """Writes `data` over the file's last bytes, `replacing`. A failure restores them."""
        try:
            self._write(offset, data)
        except BaseException:
            # If this fails too, a torn line stays behind, which the next writer mends.
            with suppress(OSError):
                self._io.truncate(offset + len(replacing))
                self._write(offset, replacing)
            raise

    def begin(self, sync: bool) -> None:
        """Makes an empty file private, whoever created it, and its name durable."""
        if sys.platform == "win32":
            return
        os.fchmod(self._io.fileno(), 0o600)
        if sync:
            with suppress(OSError):  # Some folders cannot be read, and some file systems refuse.
                folder = os.open(self._path.parent, os.O_RDONLY)
                try:
                    os.fsync(folder)
                finally:
                    os.close(folder)

    def sync(self) -> None:
        os.fsync(self._io.fileno())

    def _write(self, offset: int, data: bytes) -> None:
        self._io.seek(offset)
        rest = memoryview(data)
        while rest:
            rest = rest[self._io.write(rest) :]


def _open_or_create(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_CREAT, 0o600)


def _lock_beside(_: FileIO, path: Path, gives_up: float) -> AbstractContextManager[object]:
    """Windows has no advisory locks, so the lock is a file of its own."""
    from filelock import FileLock

    return FileLock(f"{path}.lock", timeout=max(0.0, gives_up - time.monotonic()))


if sys.platform == "win32":
    _lock = _lock_beside
else:
    import fcntl

    @contextmanager
    def _lock(file: FileIO, _: Path, gives_up: float) -> Iterator[None]:
        """The system drops this lock when its holder dies."""
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > gives_up:
                    raise TimeoutError("another writer is holding its lock") from None
                time.sleep(_RETRY_SECONDS)
        try:
            yield
        finally:  # Closing would not do: a child forked meanwhile shares the descriptor.
            fcntl.flock(file, fcntl.LOCK_UN)
