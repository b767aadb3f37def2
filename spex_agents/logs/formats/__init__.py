"""One reader a format. To add one, subclass `Reader` and list it here."""

from collections.abc import Iterator
from typing import Any

from spex_agents.errors import InputError
from spex_agents.logs.documents import Document
from spex_agents.logs.formats.plain import PlainReader
from spex_agents.logs.formats.reader import Reader, first_id
from spex_agents.logs.record import BadRecord, Record

# The first to recognise a document reads it, so those that ask for the least come last.
_READERS: tuple[type[Reader], ...] = (PlainReader,)

FORMAT_NAMES = tuple(sorted({reader.name for reader in _READERS}))


class Readers:
    """Hands each document to the reader of its format.

    `leading_faults` counts a file's faults while none of its documents has been recognised.
    """

    def __init__(self, format: str | None) -> None:
        if format is not None and format not in FORMAT_NAMES:
            raise InputError(f"unknown format {format!r}; choose from {', '.join(FORMAT_NAMES)}")
        self._format = format
        self._kinds = [kind for kind in _READERS if format in (None, kind.name)]
        self._active: dict[type[Reader], Reader] = {}
        self._recognised = False
        self.leading_faults = 0

    def read(self, document: Document | BadRecord) -> Iterator[Record | BadRecord]:
        kind = None if isinstance(document, BadRecord) else self._recognise(document.value)
        if isinstance(document, BadRecord) or kind is None:
            self.leading_faults += not self._recognised
            yield document if isinstance(document, BadRecord) else self._unknown(document)
            return
        if kind not in self._active:
            self._active[kind] = kind()
        try:
            yield from self._active[kind].read(document)
        except InputError as error:
            yield _bad(document, str(error))

    def stands_alone(self, document: Document) -> bool:
        """Whether another process could read this document with the same result."""
        kind = self._recognise(document.value)
        return kind is not None and all(k.scope == "document" for k in (kind, *self._active))

    def finish_file(self) -> Iterator[Record | BadRecord]:
        self._recognised, self.leading_faults = False, 0
        for kind in [kind for kind in self._active if kind.scope != "input"]:
            yield from self._active.pop(kind).finish()

    def finish(self) -> Iterator[Record | BadRecord]:
        for reader in self._active.values():
            yield from reader.finish()

    def _recognise(self, value: Any) -> type[Reader] | None:
        for kind in self._kinds if type(value) is dict else ():
            if kind.recognises(value):
                self._recognised = True
                return kind
        return None

    def _unknown(self, document: Document) -> BadRecord:
        value = document.value
        if isinstance(value, dict):
            found = f"an object with the keys {list(value)!r:.120}"
        else:
            found = f"{value!r:.40} is not an object"
        if self._format:
            return _bad(document, f"not in the {self._format} format: {found}")
        return _bad(document, f'unknown format: {found}; a plain record needs "plan"')


def _bad(document: Document, cause: str) -> BadRecord:
    given = first_id(document.value, "id") if isinstance(document.value, dict) else None
    return BadRecord(given or document.place, document.place, cause)
