"""A report whose totals come first. Until they are known, its rows wait in a temporary file."""

import shutil
from pathlib import Path
from typing import IO

from spex_agents.errors import InputError


def write_report(path: Path, head: str, spool: IO[str], tail: str) -> None:
    try:
        spool.seek(0)
        with path.open("w", encoding="utf-8") as file:
            file.write(head)
            shutil.copyfileobj(spool, file)
            file.write(tail)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from error
