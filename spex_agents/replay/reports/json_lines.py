"""One JSON object a record."""

from collections.abc import Sequence
from typing import TextIO

from spex_agents.replay.row import Row
from spex_agents.replay.summary import Summary
from spex_agents.verdict import Status


class JsonLinesReport:
    render = staticmethod(Row.to_json_line)

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, statuses: Sequence[Status], rendered: Sequence[str]) -> None:
        self._stream.write("".join(rendered))
        self._stream.flush()

    def finish(self, summary: Summary) -> None:
        """The stream holds rows and nothing else."""
