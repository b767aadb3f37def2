"""One reader for each format. To add one, subclass `Reader` and list it here."""

from collections.abc import Iterator, Sequence
from typing import Any

from spex_agents.errors import InputError
from spex_agents.logs.formats.batch import BatchReader
from spex_agents.logs.formats.claude_code import ClaudeCodeNoteReader, ClaudeCodeReader
from spex_agents.logs.formats.codex import CodexReader
from spex_agents.logs.formats.conversation import ConversationReader, MessageStreamReader
from spex_agents.logs.formats.exchange import ExchangeReader
from spex_agents.logs.formats.inspect_ai import InspectReader
from spex_agents.logs.formats.langfuse import LangfuseObservationReader, LangfuseTraceReader
from spex_agents.logs.formats.langsmith import LangSmithReader
from spex_agents.logs.formats.openai_agents import AgentsSdkReader
from spex_agents.logs.formats.otel import OtelReader
from spex_agents.logs.formats.plain import PlainReader
from spex_agents.logs.formats.pydantic_ai import PydanticAIReader
from spex_agents.logs.formats.reader import Reader, bad_record
from spex_agents.logs.formats.spex import SpexReader
from spex_agents.logs.payloads.values import object_in
from spex_agents.records.documents import Document
from spex_agents.records.record import BadRecord, Record
from spex_agents.records.sources import Source

# The first to recognise a document reads it, so the readers with the loosest tests come last.
_READERS: tuple[type[Reader], ...] = (
    SpexReader,
    InspectReader,
    PlainReader,
    BatchReader,
    ClaudeCodeReader,
    CodexReader,
    PydanticAIReader,
    AgentsSdkReader,
    LangfuseTraceReader,
    LangfuseObservationReader,
    LangSmithReader,
    MessageStreamReader,
    ExchangeReader,
    ConversationReader,
    OtelReader,
    ClaudeCodeNoteReader,
)
# An API's page of results, whose members are read as if each stood on a line of its own.
_ENVELOPES = ("data", "runs", "spans", "traces", "requests", "records", "results", "result")

FORMAT_NAMES = tuple(sorted({reader.name for reader in _READERS}))


class Readers:
    """Hands each document to the reader of its format.

    `leading_faults` counts a file's faults while none of its documents has been recognised.
    """

    def __init__(self, format: str | None, sources: Sequence[Source] = ()) -> None:
        if format is not None and format not in FORMAT_NAMES:
            raise InputError(f"unknown format {format!r}; choose from {', '.join(FORMAT_NAMES)}")
        self._format = format
        self._sources = sources
        self._kinds = [kind for kind in _READERS if format in (None, kind.name)]
        self._active: dict[type[Reader], Reader] = {}
        self._recognised = False
        self.leading_faults = 0

    def read(self, document: Document | BadRecord) -> Iterator[Record | BadRecord]:
        if isinstance(document, BadRecord):
            yield self._fault(document)
        elif kind := self._recognise(document.value):
            if kind not in self._active:
                self._active[kind] = kind()
                self._active[kind].sources = self._sources
            try:
                yield from self._active[kind].read(document)
            except InputError as error:
                yield bad_record(document, str(error))
        elif (members := _members(document)) is not None:
            for member in members:
                yield from self.read(member)
        else:
            yield self._fault(self._unknown(document))

    def stands_alone(self, document: Document) -> bool:
        """Whether another process could read this document with the same result."""
        kind = self._recognise(document.value)
        return kind is not None and all(k.scope == "document" for k in (kind, *self._active))

    def finish_file(self) -> Iterator[Record | BadRecord]:
        self._recognised, self.leading_faults = False, 0
        for kind, reader in list(self._active.items()):
            if kind.scope == "input":
                yield from reader.finish_file()
            else:
                yield from self._active.pop(kind).finish()

    def finish(self) -> Iterator[Record | BadRecord]:
        yield from self.finish_file()
        for reader in self._active.values():
            yield from reader.finish()

    def _recognise(self, value: Any) -> type[Reader] | None:
        if type(value) is not dict:
            return None
        for kind, reader in self._active.items():
            if reader.continues(value):
                return kind
        for kind in self._kinds:
            if kind.recognises(value):
                self._recognised |= kind is not ClaudeCodeNoteReader
                return kind
        return None

    def _fault(self, record: BadRecord) -> BadRecord:
        self.leading_faults += not self._recognised
        return record

    def _unknown(self, document: Document) -> BadRecord:
        value = document.value
        if isinstance(value, dict):
            found = f"an object with the keys {list(value)!r:.120}"
        else:
            found = f"{value!r:.40} is not an object"
        if self._format:
            return bad_record(document, f"not in the {self._format} format: {found}")
        return bad_record(document, f'unknown format: {found}; a plain record needs "plan"')


def is_in_known_format(document: Document) -> bool:
    """Whether it is of a kind that holds turns."""
    value, kinds = document.value, (kind for kind in _READERS if kind is not ClaudeCodeNoteReader)
    if type(value) is dict and any(kind.recognises(value) for kind in kinds):
        return True
    return any(map(is_in_known_format, _members(document) or ()))


def _members(document: Document) -> list[Document] | None:
    for key in _ENVELOPES if isinstance(document.value, dict) else ():
        members = document.value.get(key)
        if key == "result":  # Jaeger's API v3. Elsewhere a result may hold anything.
            members = [object_in(members)] if "resourceSpans" in object_in(members) else None
        if isinstance(members, list) and all(isinstance(member, dict) for member in members):
            return [Document(m, f"{document.place}[{i}]", i) for i, m in enumerate(members)]
    return None
