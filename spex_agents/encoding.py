"""Bytes as people save them, to text. What a file marks is believed; a code page is not guessed."""

import codecs
from os import PathLike
from pathlib import Path

from spex_agents.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)

# JSON and TOML begin with ASCII, so zeros among the first bytes give an unmarked encoding away.
_ZERO_PATTERNS = (
    ("x000", "utf-32-le"),
    ("000x", "utf-32-be"),
    ("x0", "utf-16-le"),
    ("0x", "utf-16-be"),
)

_NOT_TEXT = {
    b"PK\x03\x04": "a ZIP archive or an Office file",
    b"\x1f\x8b": "gzip data",
    b"BZh9": "bzip2 data",
    b"\xfd7zX": "xz data",
    b"\x28\xb5\x2f\xfd": "Zstandard data",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
    b"\x89PNG": "a PNG image",
    b"+/v8": "UTF-7",
    b"\x84\x31\x95\x33": "GB18030",
}

HEAD_BYTES = 4


def detect_encoding(head: bytes) -> str:
    """The codec for a file that begins with `head`. Decoding leaves a byte-order mark in place."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for signature, kind in _NOT_TEXT.items():
        if head.startswith(signature):
            raise InputError(f"this is {kind}, not UTF-8, UTF-16 or UTF-32 text")
    zeros = "".join("x" if byte else "0" for byte in head[:HEAD_BYTES])
    return next((name for pattern, name in _ZERO_PATTERNS if zeros.startswith(pattern)), "utf-8")


def explain_undecodable(error: UnicodeDecodeError) -> str:
    byte = f"byte 0x{error.object[error.start]:02x}"
    if error.encoding == "utf-8":
        return (
            f"the encoding is not valid UTF-8 ({byte}); if the file is in a code page "
            "such as Windows-1252 or Latin-1, save it as UTF-8"
        )
    return f"the encoding is not valid {error.encoding.upper()} ({byte}: {error.reason})"


def read_text(path: str | PathLike[str]) -> str:
    """A file's text, with no byte-order mark and with Unix line ends."""
    try:
        data = Path(path).read_bytes()
        encoding = detect_encoding(data)
        text = data.decode(encoding)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except UnicodeDecodeError as error:
        line = _unix_lines(data[: error.start].decode(encoding)).count("\n") + 1
        raise InputError(f"{path}:{line}: {explain_undecodable(error)}") from error
    return _unix_lines(text.lstrip("\ufeff"))


def _unix_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
