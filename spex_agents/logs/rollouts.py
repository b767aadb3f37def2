"""Finds the lines that a Codex rollout inherits from another file of the input."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from spex_agents.errors import InputError
from spex_agents.logs.payloads.values import id_in, object_in
from spex_agents.records.documents import Document
from spex_agents.records.sources import Source


class Rollouts:
    def __init__(self, sources: Sequence[Source]) -> None:
        self._paths = [source.path for source in sources if source.path]

    def inherited(self, base: dict[str, Any]) -> Iterator[Document]:
        """The lines that a `history_base` names. Raises InputError unless all of them are there."""
        path, end = self._by_id.get(str(base.get("thread_id"))), base.get("end_ordinal_exclusive")
        if path is None or type(end) is not int:
            raise InputError("the rollout that it continues was not given")
        ordinal = 0
        for document in Source(path).documents():
            if not isinstance(document, Document):
                break
            ordinal = _ordinal(object_in(document.value), ordinal)
            if ordinal < end:
                yield document
            if (ordinal := ordinal + 1) >= end:
                return
        raise InputError("the rollout that it continues is cut off")

    @cached_property
    def _by_id(self) -> dict[str, Path]:
        """A rewind starts a file with the same session id, and its own id after "_" in its name."""
        by_session: dict[str, Path] = {}
        by_name: dict[str, Path] = {}
        for path in filter(Path.is_file, self._paths):
            first = next(Source(path).documents(), None)
            header = object_in(first.value) if isinstance(first, Document) else {}
            session = id_in(object_in(header.get("payload")).get("id"))
            if header.get("type") == "session_meta" and session:
                stem = path.name.partition(".jsonl")[0]
                if f"{session}_" in stem:
                    by_name[stem.rpartition(f"{session}_")[2]] = path
                else:
                    by_session.setdefault(session, path)
                    by_name[stem[-36:]] = path  # The length of a UUID.
        return by_session | by_name


def _ordinal(line: dict[str, Any], counted: int) -> int:
    """Lines are numbered through the whole history, so a fork's first is not 0."""
    base = object_in(object_in(line.get("payload")).get("history_base")) if not counted else {}
    stated = (line.get("ordinal"), base.get("end_ordinal_exclusive"))
    return next((number for number in stated if type(number) is int), counted)
