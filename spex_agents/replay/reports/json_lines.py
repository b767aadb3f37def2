"""One JSON object a record."""

import json
from collections.abc import Sequence
from typing import TextIO

from spex_agents.replay.row import Row
from spex_agents.replay.runs import TurnFacts
from spex_agents.replay.summary import Summary


class JsonLinesReport:
    render = staticmethod(Row.to_json_line)

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, turns: Sequence[TurnFacts], rendered: Sequence[str]) -> None:
        self._stream.write("".join(map(_with_run, turns, rendered)))
        self._stream.flush()

    def finish(self, summary: Summary) -> None:
        """The stream holds rows and nothing else."""


def _with_run(turn: TurnFacts, line: str) -> str:
    """The worker that wrote the line could not know its run, so that is added as the last key."""
    return line.removesuffix("}\n") + f', "run": {json.dumps(turn.run)}}}\n'
