"""Text from a log, made safe to put in a page."""

import json
import re

from spex_agents.replay.excerpts import cut
from spex_agents.verdict import printable

LONGEST_MESSAGE = 20_000

_encode = json.JSONEncoder(separators=(",", ":")).encode
_UNUSUAL = re.compile(r"[^ -~\n\t\xa0]+")
# Python calls these printable, but a browser draws nothing: fillers and variation selectors.
_BLANK = re.compile(
    "[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u2800\u3164\ufe00-\ufe0f\uffa0"
    "\U000e0100-\U000e01ef]"
)


def script_json(data: object) -> str:
    """One line of ASCII with no tab and no "<", so it cannot end the script element around it."""
    return _encode(data).replace("<", "\\u003c")


def visible(text: str) -> str:
    """Control, invisible and direction-changing characters are written as escapes."""
    text = printable(text)
    return text if text.isascii() else _BLANK.sub(lambda found: ascii(found[0])[1:-1], text)


def prose(text: str, longest: int = LONGEST_MESSAGE) -> str:
    """Like `visible`, but line breaks stay."""
    lines = cut(text, longest).replace("\r\n", "\n")
    return _UNUSUAL.sub(lambda found: visible(found[0]), lines).strip()
