"""Cuts a stream into JSON documents without decoding them, so that workers can do that.

JSON Lines, pretty-printed and concatenated documents and the items of a top-level array may follow
one another in any mix. A broken document ends where the indentation says that the next begins.
"""

import re
from collections.abc import Generator, Iterable, Iterator
from typing import NamedTuple, TypeAlias, TypeVar

from spex_agents.errors import InputError

MAX_DOCUMENT_BYTES = 64 * 2**20
MAX_DEPTH = 200  # The decoder's own limit.

# A longer line may be a whole array, which has to be streamed.
_LONG_LINE = 2**20
_MAX_INDENT = 80

_STRING_BODY = rb'[^"\\\n]*(?:\\.[^"\\\n]*)*'
_WHOLE_LINE = rb"[ \t]*(?:\{.*\}|\[.*\])?[ \t]*\n"

# Files that were joined leave byte-order marks between records.
_filler = re.compile(rb"(?:[ \t\x1e]|\xef\xbb\xbf)*")
_between_items = re.compile(rb"[ \t\n,]*")
_array_of_documents = re.compile(rb"\[[ \t]*[\[\]{\n]")
_string_body = re.compile(_STRING_BODY)
_up_to_bracket = re.compile(rb'[^"\[\]{}]*(?:"%b"[^"\[\]{}]*)*' % _STRING_BODY)
_scalar = re.compile(rb'"%b"|.[^,\]\n]*' % _STRING_BODY)
_NEWLINE, _QUOTE, _COMMA, _COLON, _OPEN_LIST, _CLOSE_LIST, _OPEN_OBJECT = b'\n",:[]{'


class Piece(NamedTuple):
    """One document, or with `by_line` one on each line. `item` counts within a top-level array."""

    line: int
    data: bytes
    by_line: bool = False
    item: int | None = None
    column: int = 1
    fault: str | None = None


_T = TypeVar("_T")
_Step: TypeAlias = Generator[Piece | None, None, _T]


class Framer:
    """Yields pieces, and None before each read, when whoever collects them should pass them on.

    Runs of up to `lines` whole lines are taken in one step; with 0, every line is scanned.
    """

    def __init__(self, chunks: Iterable[bytes], lines: int, first_line: int = 1) -> None:
        self._chunks = iter(chunks)
        self._whole_lines = re.compile(rb"(?:%b){0,%d}" % (_WHOLE_LINE, lines))
        self._buffer = bytearray()
        self._line = first_line
        self._column = 0
        self._fault: str | None = None

    def __iter__(self) -> Iterator[Piece | None]:
        scanned_line = 0
        while (yield from self._await_line_end()):
            line = self._line
            if end := _end_of(_filler, self._buffer):
                self._take(end)
            elif line > scanned_line and (end := self._whole_lines_end()):
                yield Piece(line, self._take(end), by_line=True)
            elif self._buffer[0] == _NEWLINE:
                self._take(1)
            else:
                yield from self._value()
                scanned_line = self._line
        if self._fault:
            yield Piece(self._line, b"", fault=self._fault)

    def _value(self) -> _Step[None]:
        if _array_of_documents.match(self._buffer):
            yield from self._array()
        elif self._buffer[0] == _OPEN_OBJECT:
            yield from self._document()
        else:
            yield from self._broken(None, indent=None)

    def _whole_lines_end(self) -> int:
        end = _end_of(self._whole_lines, self._buffer)
        if end and self._buffer[end : end + _MAX_INDENT].lstrip(b" \t").startswith(
            (b",", b"]", b"}")
        ):
            # The last line only looked whole: its document goes on.
            return self._buffer.rfind(b"\n", 0, end - 1) + 1
        return end

    def _array(self) -> _Step[None]:
        opened, item = self._line, 0
        self._take(1)
        while (yield from self._next_item()):
            if self._buffer[0] == _CLOSE_LIST:
                self._take(1)
                return
            if self._buffer[0] not in b"{[":
                yield from self._await_line_end()
                yield self._piece(_end_of(_scalar, self._buffer), item)
            elif not (yield from self._document(item)) and self._line == opened:
                return  # The array had one line, and went with the rest of it.
            item += 1
        self._fault = self._fault or f"the array that opens on line {opened} is cut off"

    def _document(self, item: int | None = None) -> _Step[bool]:
        """Whether its brackets were sound."""
        if end := (yield from self._document_end()):
            yield self._piece(end, item)
        else:
            yield from self._broken(item, indent=min(self._column, _MAX_INDENT))
        return bool(end)

    def _document_end(self) -> _Step[int | None]:
        """Where the bracket at the start of the buffer closes; None if it cannot."""
        buffer, at = self._buffer, 1
        stack = [buffer[0]]
        while stack:
            at = _end_of(_up_to_bracket, buffer, at)
            if at == len(buffer):
                if not (yield from self._grow()):
                    return None
                continue
            byte = buffer[at]
            if byte == _QUOTE:
                if not (at := (yield from self._string_end(at + 1))):
                    return None
                continue
            if byte in b"]}":
                if byte != stack.pop() + 2:  # In ASCII a closer is two after its opener.
                    return None
            elif len(stack) < MAX_DEPTH and self._value_may_start(at, stack[-1]):
                stack.append(byte)
            else:
                return None
            at += 1
        return at

    def _value_may_start(self, at: int, container: int) -> bool:
        """False where a line was cut short and the next record follows it."""
        while self._buffer[at - 1] in b" \t\n":
            at -= 1
        before = self._buffer[at - 1]
        return before == _COLON if container == _OPEN_OBJECT else before in (_COMMA, _OPEN_LIST)

    def _string_end(self, at: int) -> _Step[int]:
        """The position after the closing quote, or 0 if the line or the input ends first."""
        while True:
            at = _end_of(_string_body, self._buffer, at)
            rest = self._buffer[at : at + 2]
            if rest.startswith(b'"'):
                return at + 1
            if b"\n" in rest or not (yield from self._grow()):
                return 0

    def _broken(self, item: int | None, indent: int | None) -> _Step[None]:
        """Takes one line, or all up to the next line that is indented no further than `indent`."""
        resume = re.compile(b"\n" if indent is None else rb'\n(?=[ \t]{0,%d}[^\s"}])' % indent)
        place = self._piece(0, item)
        searched, oversized = 0, False
        while not (found := resume.search(self._buffer, searched)):
            searched = max(len(self._buffer) - _MAX_INDENT - 2, 0)
            if searched > MAX_DOCUMENT_BYTES:
                self._take(searched)
                searched, oversized = 0, True
            if not (yield from self._read()):
                break
        data = self._take(found.start() if found else len(self._buffer))
        if oversized or len(data) > MAX_DOCUMENT_BYTES:
            yield place._replace(fault=f"larger than the limit of {MAX_DOCUMENT_BYTES >> 20} MiB")
        elif self._fault and not found:
            yield place._replace(fault=self._fault)
            self._fault = None
        else:
            yield place._replace(data=data)

    def _piece(self, end: int, item: int | None) -> Piece:
        line, column = self._line, self._column + 1
        return Piece(line, self._take(end), item=item, column=column)

    def _next_item(self) -> _Step[bool]:
        """Whether anything follows."""
        while True:
            if end := _end_of(_between_items, self._buffer):
                self._take(end)
            if self._buffer:
                return True
            if not (yield from self._read()):
                return False

    def _await_line_end(self) -> _Step[bool]:
        """Whether anything is left. In the midst of a long line, two bytes are enough to go on."""
        while len(self._buffer) < max(_LONG_LINE - self._column, 2) and b"\n" not in self._buffer:
            if not (yield from self._read()):
                break
        return bool(self._buffer)

    def _grow(self) -> _Step[bool]:
        return len(self._buffer) <= MAX_DOCUMENT_BYTES and (yield from self._read())

    def _read(self) -> _Step[bool]:
        yield None
        try:
            chunk = next(self._chunks, None)
        except InputError as error:
            self._fault, chunk = str(error), None
        self._buffer += chunk or b""
        return chunk is not None

    def _take(self, end: int) -> bytes:
        data = bytes(memoryview(self._buffer)[:end])
        del self._buffer[:end]
        lines = data.count(b"\n")
        self._line += lines
        self._column = end - data.rfind(b"\n") - 1 if lines else self._column + end
        return data


def _end_of(pattern: re.Pattern[bytes], buffer: bytearray, at: int = 0) -> int:
    match = pattern.match(buffer, at)
    return match.end() if match else at
