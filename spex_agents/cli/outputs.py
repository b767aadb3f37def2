"""Checks on the files that a command will write, made before any work."""

import os
import stat
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from spex_agents.errors import InputError

_Identity: TypeAlias = tuple[int, int] | Path
_STANDARD_INPUT, _STANDARD_OUTPUT = 0, 1


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """`outputs` are by flag, and None where not asked for. An input of None is standard input."""
    taken = {_identity(path or _STANDARD_INPUT): "an input" for path in inputs}
    wanted: dict[str, Path | int] = {"standard output": _STANDARD_OUTPUT}
    wanted |= {f"{flag} {path}": path for flag, path in outputs.items() if path is not None}
    for name, target in wanted.items():
        identity = _identity(target)
        if identity is not None and identity in taken:
            raise InputError(f"{name} is the same file as {taken[identity]}")
        taken[identity] = name
        if isinstance(target, Path):
            _check_writable(name, target)


def _identity(target: Path | int) -> _Identity | None:
    """The same through any link. None for a pipe or a device, which cannot be overwritten."""
    with suppress(OSError):
        status = os.stat(target)  # noqa: PTH116 (it may be a file descriptor)
        return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
    return Path(os.path.realpath(target)) if isinstance(target, Path) else None


def _check_writable(name: str, path: Path) -> None:
    """Leaves an existing file as it is, and no new one behind."""
    try:
        if path.is_fifo():
            return  # Opening and closing a named pipe would tell its reader that the report ended.
        existed = path.exists()
        path.open("a").close()
        if not existed:
            path.resolve().unlink()
    except OSError as error:
        raise InputError(f"{name} cannot be written: {error.strerror}") from error
