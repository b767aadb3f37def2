"""A message's text in the forms that are searched, each worked out once for each text."""

import re
import unicodedata
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_ENTRY_OVERHEAD = 200

# A run of backslashes counts as one, since JSON is often quoted inside JSON.
_ESCAPE = re.compile(
    r"""\\(?<!\\\\)\\*+(?:
        (?P<code>u[0-9a-fA-F]{4} | x[0-9a-fA-F]{2} | U00(?:0[0-9a-fA-F]|10)[0-9a-fA-F]{4})
        | (?P<space>[nrt_\ ]) | (?P<mark>["'/]) | \r?\n[\ \t]*
    )""",
    re.VERBOSE,
)
_SPACES = {"n": "\n", "r": "\r", "t": "\t", "_": " ", " ": " "}
_NOT_ALPHANUMERIC = bytes(byte for byte in range(256) if not bytes([byte]).isalnum())


class TextCache(dict[str, T]):
    """Results by text. A hit runs no Python code. It empties itself at `capacity` characters."""

    def __init__(self, work: Callable[[str], T], capacity: int = 8_000_000) -> None:
        self._work = work
        self._capacity = capacity
        self._characters = 0

    def __missing__(self, text: str) -> T:
        result = self._work(text)
        size = len(text) + _ENTRY_OVERHEAD
        if size <= self._capacity:
            if self._characters + size > self._capacity:
                self.clear()
                self._characters = 0
            self._characters += size
            self[text] = result
        return result


def unescape(text: str) -> str:
    """Undoes the escapes of JSON, YAML and Python strings, and YAML's continued lines."""
    if "\\" not in text:
        return text
    text = _ESCAPE.sub(_unescaped, text)
    if text.isascii():
        return text
    # JSON writes a character beyond U+FFFF as two escapes.
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def even_out(text: str) -> str:
    """Lower case, single spaces, composed accents, and one kind of apostrophe."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("’", "'")
    return " ".join(text.lower().replace("''", "'").split())


def letters_and_digits(text: str) -> str:
    """What all spellings of a value share. Only ASCII is kept, so that this runs at C speed."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
    return text.encode("ascii", "ignore").translate(None, _NOT_ALPHANUMERIC).lower().decode()


def _unescaped(escape: re.Match[str]) -> str:
    if code := escape["code"]:
        return chr(int(code[1:], 16))
    return _SPACES[escape["space"]] if escape["space"] else escape["mark"] or ""


EVENED = TextCache(lambda text: even_out(unescape(text)), 2_000_000)
# Every message passes through this one on every turn, so it has the full capacity.
SKELETONS = TextCache(lambda text: letters_and_digits(unescape(text)))
