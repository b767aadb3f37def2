"""A log that can be read several times, even if it came through a pipe or is still growing."""

import pickle
from collections.abc import Iterable, Iterator
from typing import IO, Any

from spex_agents.logs.gaps import with_tools
from spex_agents.logs.read import Batch
from spex_agents.records.record import BadRecord, Record


class SpooledLog:
    """`spool` is a temporary file of this process's own. `tools` go to records that lack theirs."""

    def __init__(self, batches: Iterable[Batch], spool: IO[bytes], tools: list[Any]) -> None:
        self._spool = spool
        self._tools = tools
        self._batch_count = 0
        for batch in batches:
            pickle.dump(batch, spool)
            self._batch_count += 1

    def __iter__(self) -> Iterator[Record | BadRecord]:
        """One reading at a time."""
        self._spool.seek(0)
        for _ in range(self._batch_count):
            for record in pickle.load(self._spool).records():
                can_take_tools = self._tools and isinstance(record, Record)
                yield with_tools(record, self._tools) if can_take_tools else record
