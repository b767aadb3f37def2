"""This package's own plan log."""

from typing import Any

from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.planlog.reader import NativeReader, is_native
from spex_agents.records.documents import Document


class SpexReader(Reader):
    name = "spex"
    scope = "file"

    def __init__(self) -> None:
        self._reader = NativeReader()

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        return is_native(value)

    def read(self, document: Document) -> Records:
        return self._reader.read(document.value, document.place)
