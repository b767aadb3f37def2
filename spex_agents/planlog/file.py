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


class Truncated(Exception):
    """A program that takes no lock, such as logrotate with copytruncate, has cut the file."""


class LogFile:
    """Open for one append only, so rotation, deletion and fork leave nothing stale behind.

    `end` is where the file ended when it was locked or last written.
    """

    def __init__(self, path: Path, *, create: bool = True) -> None:
        self._path = path
        # In append mode, a write after a truncation leaves no hole of NULs.
        self._io = FileIO(path, "a+" if create else "r", opener=_open_private)
        if not stat.S_ISREG(os.fstat(self._io.fileno()).st_mode):
            self.close()
            raise OSError("it is not a regular file")
        self.end = self._size()

    def close(self) -> None:
        self._io.close()

    @contextmanager
    def lock(self, gives_up: float) -> Iterator[None]:
        """Raises TimeoutError once the monotonic clock passes `gives_up`."""
        with _lock(self._io, self._path, gives_up):
            self.end = self._size()
            yield

    def is_current(self) -> bool:
        """False once the path leads to another file, or to none."""
        try:
            return os.path.samestat(os.fstat(self._io.fileno()), self._path.stat())
        except FileNotFoundError:
            return False

    def move_to(self, path: Path) -> bool:
        """False on Windows while another process has the file open."""
        if sys.platform != "win32":
            self._path.rename(path)
            return True
        self.close()
        try:
            self._path.rename(path)
        except PermissionError:
            self._io = FileIO(self._path, "a+")
            return False
        return True

    def read(self, offset: int, length: int) -> bytes:
        self._io.seek(offset)
        data = self._io.read(length)
        if len(data) < min(length, self.end - offset):
            raise Truncated
        return data

    def lines_backwards(self) -> Iterator[bytes]:
        """The first item is the bytes after the last line end: empty unless a write was cut off."""
        position = self.end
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

    def append(self, data: bytes, replacing: bytes = b"") -> None:
        """Writes `data` in place of the file's last bytes, `replacing`. A failure restores them."""
        start = self.end - len(replacing)
        if self._size() != self.end:
            raise Truncated
        try:
            if replacing:
                self._cut_to(start)
            self._write(data)
        except BaseException:
            # If this fails too, a torn line stays behind, which the next writer mends.
            with suppress(OSError):
                self._cut_to(start)
                self._write(replacing)
            raise
        if (reached := self._io.tell()) != start + len(data):
            self._cut_to(max(0, reached - len(data)))  # The line needs others that are gone.
            raise Truncated
        self.end = reached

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

    def _size(self) -> int:
        return os.fstat(self._io.fileno()).st_size

    def _cut_to(self, size: int) -> None:
        if self._size() > size:  # A shorter file would be filled up with NULs.
            self._io.truncate(size)

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self._io.write(rest) :]


def _open_private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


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
