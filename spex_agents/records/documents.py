"""Decodes pieces of a file strictly, and keeps each document's place."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import jiter

from spex_agents.encoding import explain_undecodable
from spex_agents.errors import InputError
from spex_agents.plans.syntax.decimals import keep_digits
from spex_agents.records.framing import MAX_DEPTH, Framer, Piece
from spex_agents.records.record import BadRecord

_surrogate_escape = re.compile(rb"\\u[dD](?=[89a-fA-F])")
_jiter_message = re.compile(r"(.*) at line (\d+) column (\d+)", re.DOTALL)


class Document(NamedTuple):
    """A decoded value. `item` is its index if it is an item of a top-level array."""

    value: Any
    place: str
    item: int | None = None


def decode_json(data: bytes) -> Any:
    """Refuses a repeated key, since taking either value could change an amount. ValueError."""
    try:
        value = jiter.from_json(data, catch_duplicate_keys=True, cache_mode="keys")
    except ValueError:
        masked, count = _surrogate_escape.subn(rb"\\u0", data)
        if not count:
            raise
        # A logger that cuts text inside an emoji leaves half of a pair, which only `json` takes.
        jiter.from_json(masked, catch_duplicate_keys=True)
        value = json.loads(data)
    return keep_digits(value, data)


def decode_embedded(text: str) -> Any:
    """JSON that a trace holds as a string."""
    data = text.encode(errors="backslashreplace")
    try:
        return decode_json(data)
    except ValueError as error:
        raise InputError(_explain(error, data, first_line=1)) from error


def documents(piece: Piece, source: str) -> Iterator[Document | BadRecord]:
    if not piece.by_line:
        yield from _decode(piece, source)
        return
    for number, line in enumerate(piece.data.split(b"\n"), piece.line):
        if not line or line.isspace():
            continue
        try:
            value = decode_json(line)
        except ValueError:
            for part in _split_line(line, number):
                yield from _decode(part, source)
        else:
            yield from _unpack(value, f"{source}:{number}")


def _split_line(line: bytes, number: int) -> list[Piece]:
    """A line that is not one document may be several, or an array with one bad item."""
    parts = [part for part in Framer([line], lines=0, first_line=number) if part]
    if len(parts) > 1 and all(part.data.startswith((b"{", b"[")) for part in parts):
        return parts
    return [Piece(number, line)]


def _decode(piece: Piece, source: str) -> Iterator[Document | BadRecord]:
    place = f"{source}:{piece.line}"
    if piece.item is not None:
        place += f"[{piece.item}]"
    elif piece.column > 4:  # Further in than a byte-order mark explains: it shares its line.
        place += f":{piece.column}"
    if piece.fault:
        yield BadRecord(place, place, piece.fault)
        return
    try:
        value = decode_json(piece.data)
    except ValueError as error:
        yield BadRecord(place, place, _explain(error, piece.data, piece.line))
    else:
        yield from _unpack(value, place, piece.item)


def _unpack(value: Any, place: str, item: int | None = None) -> Iterator[Document]:
    if type(value) is list and (not value or any(isinstance(v, dict | list) for v in value)):
        for index, member in enumerate(value):
            yield from _unpack(member, f"{place}[{index}]", index)
    else:
        yield Document(value, place, item)


def _explain(error: ValueError, data: bytes, first_line: int) -> str:
    try:
        text = data.decode().strip()
    except UnicodeDecodeError as undecodable:
        return explain_undecodable(undecodable)
    if not text.startswith(("{", "[")):
        return f"unknown format: expected JSON or JSON Lines, found {text[:40]!r}"
    match = _jiter_message.fullmatch(str(error))
    if not match:
        return f"invalid JSON: {error}"
    cause, line, column = match[1][:200], first_line + int(match[2]) - 1, match[3]
    if cause.startswith("recursion limit"):
        return f"nested deeper than the limit of {MAX_DEPTH} levels"
    if cause.startswith("EOF"):
        return "invalid JSON: it is cut off"
    cause = cause.replace("Detected duplicate key", "repeated key")
    where = f"column {column}" if line == first_line else f"line {line}, column {column}"
    return f"invalid JSON: {cause} at {where}"
