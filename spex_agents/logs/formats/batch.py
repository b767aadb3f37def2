"""Batch files of OpenAI and Anthropic. Requests and results meet by `custom_id`, in any order."""

import pickle
import sqlite3
from contextlib import closing
from typing import Any

from spex_agents.errors import InputError
from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.logs.payloads.turn import turn_of
from spex_agents.logs.payloads.values import id_in, object_in
from spex_agents.records.documents import Document
from spex_agents.records.record import BadRecord, Record

_REQUEST_KEYS = ("body", "params")
_RESULT_KEYS = ("response", "result", "error")
_SCHEMA = """
CREATE TABLE waiting (name BLOB, is_result INTEGER, document BLOB);
CREATE INDEX by_name ON waiting (name, is_result);
"""


class BatchReader(Reader):
    name = "batch"
    scope = "input"

    def __init__(self) -> None:
        # An empty name is a private file that SQLite deletes, so waiting lines take no memory.
        self._waiting = sqlite3.connect("", check_same_thread=False)
        self._waiting.executescript(_SCHEMA)

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        return "custom_id" in value and any(key in value for key in _REQUEST_KEYS + _RESULT_KEYS)

    def read(self, document: Document) -> Records:
        name = id_in(document.value["custom_id"])
        if name is None:
            raise InputError('"custom_id" must be text')
        key, is_result = name.encode(errors="surrogatepass"), _is_result(document)
        if is_result and any(part in document.value for part in (*_REQUEST_KEYS, "request")):
            yield _turn(document, document)
            return
        query = "SELECT rowid, document FROM waiting WHERE name = ? AND is_result = ? LIMIT 2"
        others = self._waiting.execute(query, (key, not is_result)).fetchall()
        if len(others) > 1:
            cause = "several batches use this custom_id: replay one batch at a time"
            yield BadRecord(name, document.place, cause)
        elif others:
            self._waiting.execute("DELETE FROM waiting WHERE rowid = ?", others[0][:1])
            other = pickle.loads(others[0][1])
            yield _turn(other, document) if is_result else _turn(document, other)
        else:
            row = (key, is_result, pickle.dumps(document))
            self._waiting.execute("INSERT INTO waiting VALUES (?, ?, ?)", row)

    def finish(self) -> Records:
        with closing(self._waiting):
            for (stored,) in self._waiting.execute("SELECT document FROM waiting ORDER BY rowid"):
                document = pickle.loads(stored)
                if _is_result(document):
                    yield _turn(None, document)
                else:
                    cause = "this request has no result: give the batch's output file too"
                    yield BadRecord(str(document.value["custom_id"]), document.place, cause)


def _is_result(document: Document) -> bool:
    return any(key in document.value for key in _RESULT_KEYS)


def _turn(request: Document | None, result: Document) -> Record | BadRecord:
    value = result.value
    output, error = value.get("response"), value.get("error")
    match value:
        case {"result": {"type": "succeeded", "message": message}}:
            output = message
        case {"result": {"type": outcome} as failure}:
            error = failure.get("error") or outcome or "no outcome"
        case {"response": {"status_code": int(status)} as response}:
            output = response.get("body")
            if status != 200:
                error = error or object_in(output).get("error") or f"HTTP status {status}"
    inputs = [request.value, request.value.get("request")] if request else []
    return turn_of(str(value["custom_id"]), result.place, inputs, output, error)
