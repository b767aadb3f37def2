"""A text in the forms that are searched or compared: unescaped, evened out, without markup."""

import html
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

# Models sometimes escape their text twice.
_ESCAPED_BREAK = re.compile(r"\\{1,2}(?:r\\{1,2}n|[nt])")
_ESCAPED_QUOTE = re.compile(r"""\\(['"])""")
_BLOCK_TAG = re.compile(r"</?(?:html|body|div|p|br|hr|h[1-6]|[uo]l|li|table|t[rdh]) ?/?>", re.I)
_INLINE_TAG = re.compile(r"""</?(?:[abiu]|em|strong|span)>|<a href=["'][^"'<>\s]*["']>""", re.I)
_MARKS = re.compile(
    r"""^[ \t]*(?:[-*+•>]|\#{1,6}|[0-9]{1,2}[.)])[ \t]+  # A bullet, a heading or a quotation.
    | ^-{1,2}(?=[A-Z])                                   # A signature.
    | ^[ \t]+ | ^[-=*_|: ]{3,}$                          # Indentation, and a rule.
    | \*{2,3} | (?<![\w*])\*(?=\w) | (?<=[\w.!?])\*(?![\w*])
    | (?<=\w)\(s\) | [-=]> | [~<>](?=[$€£]?[0-9])
    | <(?=[\w.+-]{1,64}@) | (?<=\.[a-z]{3})>""",
    re.MULTILINE | re.VERBOSE,
)
_TABLE_ROW = re.compile(r"^\|.*\|$", re.MULTILINE)
_QUERY = re.compile(r"((?:https?://|www\.)[^\s?]{1,500})\?\S+")


class TextCache(dict[str, T]):
    """Results by text. A hit runs no Python code. It empties itself at `capacity` characters.

    A text that is longer than that stays until the next one comes.
    """

    def __init__(self, work: Callable[[str], T], capacity: int = 8_000_000) -> None:
        self._work = work
        self._capacity = capacity
        self._characters = 0

    def __missing__(self, text: str) -> T:
        result = self._work(text)
        size = len(text) + _ENTRY_OVERHEAD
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


def even_spacing(text: str) -> str:
    """Single spaces, composed accents, and one kind of apostrophe."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("’", "'")
    return " ".join(text.replace("''", "'").split())


def even_out(text: str) -> str:
    return even_spacing(text).lower()


def letters_and_digits(text: str) -> str:
    """What all spellings of a value share. Only ASCII is kept, so that this runs at C speed."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
    return text.encode("ascii", "ignore").translate(None, _NOT_ALPHANUMERIC).lower().decode()


def _unescaped(escape: re.Match[str]) -> str:
    if code := escape["code"]:
        return chr(int(code[1:], 16))
    return _SPACES[escape["space"]] if escape["space"] else escape["mark"] or ""


def _plain_breaks(text: str) -> str:
    return _ESCAPED_QUOTE.sub(r"\1", _ESCAPED_BREAK.sub("\n", text)) if "\\" in text else text


def without_markup(text: str) -> str:
    """Also drops the query of each link. Look for links in the text as it was written."""
    text = _INLINE_TAG.sub("", _BLOCK_TAG.sub("\n", _plain_breaks(text)))
    text = _MARKS.sub("", _QUERY.sub(r"\1", text))
    return _TABLE_ROW.sub(lambda row: row[0].replace("|", " "), text)


def as_shown(text: str) -> str:
    """The text as its reader would see it, so that no encoding hides a detail."""
    text = html.unescape(_plain_breaks(text))
    if text.isascii():
        return text
    text = unicodedata.normalize("NFKC", text)
    return "".join(map(_visible, text))


def _visible(char: str) -> str:
    category = unicodedata.category(char)
    if category == "Nd":
        return str(unicodedata.digit(char))
    if category == "Pd" or char == "\u2212":
        return " - " if char == "\u2014" else "-"
    if category == "Cf" or "\ufe00" <= char <= "\ufe0f":  # The latter only style an emoji.
        return ""
    # A stray accent makes another host, so it must count as a part of its word.
    return "_" if category == "Mn" else char


SPACED = TextCache(lambda text: even_spacing(unescape(text)), 2_000_000)
EVENED = TextCache(lambda text: even_out(unescape(text)), 2_000_000)
# Every message passes through this one on every turn, so it has the full capacity.
SKELETONS = TextCache(lambda text: letters_and_digits(unescape(text)))
