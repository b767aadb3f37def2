"""Text from a log, made safe to put in the page."""

import json
import re

from spex_agents.replay.excerpts import cut
from spex_agents.verdict import printable

LONGEST_MESSAGE = 20_000

_encode = json.JSONEncoder(separators=(",", ":")).encode
_UNUSUAL = re.compile(r"[^ -~\n\t\xa0]+")


def script_json(data: object) -> str:
    """One line of ASCII with no tab and no "<", so it cannot end the script element around it."""
    return _encode(data).replace("<", "\\u003c")


def prose(text: str) -> str:
    """Keeps line breaks. Other control and invisible characters are written as escapes."""
    lines = cut(text, LONGEST_MESSAGE).replace("\r\n", "\n")
    return _UNUSUAL.sub(lambda found: printable(found[0]), lines).strip()
