"""What a format has to supply."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Literal, TypeAlias

from spex_agents.logs.payloads.values import id_in
from spex_agents.records.documents import Document
from spex_agents.records.record import BadRecord, Record
from spex_agents.records.sources import Source

Records: TypeAlias = Iterable[Record | BadRecord]


def bad_record(document: Document, cause: str) -> BadRecord:
    given = id_in(document.value.get("id")) if isinstance(document.value, dict) else None
    return BadRecord(given or document.place, document.place, cause)


class Reader(ABC):
    """`name` is the value of `--format`. `scope` says how much one instance has to see in order.

    Readers whose scope is one document run in worker processes.
    """

    name: ClassVar[str]
    scope: ClassVar[Literal["document", "file", "input"]] = "document"

    # All the input, for a format in which one file refers to another.
    sources: Sequence[Source] = ()

    @staticmethod
    @abstractmethod
    def recognises(value: dict[str, Any]) -> bool: ...

    def continues(self, value: dict[str, Any]) -> bool:
        """Whether this document belongs to the file being read, whatever it is alone."""
        return False

    @abstractmethod
    def read(self, document: Document) -> Records:
        """May raise InputError, which becomes the document's BadRecord."""

    def finish_file(self) -> Records:
        """What a reader whose scope is the whole input need not hold beyond the end of a file."""
        return ()

    def finish(self) -> Records:
        """What was held back, at the end of the scope."""
        return ()
