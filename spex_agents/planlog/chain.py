"""The envelope of a plan log's line: its place in the chain, its hash and its signature.

The hash covers the line's own bytes, so checking it needs no canonical form of JSON.
"""

import hashlib
import json
import re
from typing import Any, NamedTuple, Protocol

from spex_agents.errors import InputError

VERSION = 3
MAGIC = b'{"spex_log":'

_SIGNED_AS = b"spex-log-1:"  # Keeps these signatures apart from any other use of the same key.
_version = re.compile(rb'\{"spex_log":(\d{1,9})\b')
_opening = re.compile(
    rb'\{"spex_log":[123],"seq":(\d{1,18}),"prev":(?:null|"([0-9a-f]{64})"),'
    rb'"key":(?:null|"([0-9a-f]{64})"),'
)
_closing = re.compile(rb',"hash":"([0-9a-f]{64})"(?:,"signature":"([0-9a-f]{128})")?\}\Z')
_LONGEST_CLOSING = 256

# ASCII survives any editor, and a cut can never fall inside a character. Keys keep their order,
# since the order of a schema's properties names positional arguments.
to_json = json.JSONEncoder(separators=(",", ":")).encode


class Signer(Protocol):
    @property
    def public_hex(self) -> str: ...

    def sign(self, data: bytes) -> bytes: ...


class Seal(NamedTuple):
    """What a line says about itself. `intact` is whether its bytes have the hash that it states."""

    seq: int
    prev: str | None
    key: str | None
    hash: str
    signature: str | None
    intact: bool

    @property
    def signed_data(self) -> bytes:
        return _SIGNED_AS + self.hash.encode()


def seal_line(
    fields: dict[str, Any], previous: Seal | None, signer: Signer | None
) -> tuple[bytes, Seal]:
    """The line, with its line end, that follows `previous`."""
    seq, prev = (previous.seq + 1, previous.hash) if previous else (1, None)
    key = signer.public_hex if signer else None
    opening = {"spex_log": VERSION, "seq": seq, "prev": prev, "key": key}
    body = to_json(opening | fields)[:-1].encode()
    seal = Seal(seq, prev, key, hashlib.sha256(body).hexdigest(), None, intact=True)
    closing = f',"hash":"{seal.hash}"'
    if signer:
        seal = seal._replace(signature=signer.sign(seal.signed_data).hex())
        closing += f',"signature":"{seal.signature}"'
    return b"".join((body, closing.encode(), b"}\n")), seal


def read_seal(line: bytes) -> Seal | None:
    """None if this is not a whole line of a plan log. Raises InputError for a later version."""
    line = trim(line)
    if version := _version.match(line):
        check_version(int(version[1]))
    opening = _opening.match(line)
    closing = _closing.search(line, max(0, len(line) - _LONGEST_CLOSING))
    if not opening or not closing:
        return None
    prev, key, signature = (text and text.decode() for text in (opening[2], opening[3], closing[2]))
    stated = closing[1].decode()
    intact = hashlib.sha256(line[: closing.start()]).hexdigest() == stated
    return Seal(int(opening[1]), prev or None, key or None, stated, signature or None, intact)


def check_version(version: object) -> None:
    if type(version) is not int or not 1 <= version <= VERSION:
        raise InputError(
            f"this is version {version!r:.20} of the plan log format, and this release reads "
            f"versions 1 to {VERSION}; upgrade spex-agents"
        )


def trim(line: bytes) -> bytes:
    """Without what an editor may have added around a line."""
    return line.removeprefix(b"\xef\xbb\xbf").strip()
