"""Names and values as TOML, and as patterns that match only themselves."""

import glob
import re
from collections.abc import Mapping
from typing import Any

from spex_agents.policy.rules import ANY_ITEM, Path

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_SURROGATE = re.compile("[\ud800-\udfff]")
# A field path has no way to escape these.
_PATH_MARKS = re.compile(r"[.\[\]*?]")


def tool_pattern(name: str) -> str | None:
    """None for a name that TOML cannot hold."""
    return glob.escape(name) if name and not _SURROGATE.search(name) else None


def field_pattern(path: Path) -> str | None:
    """The path in every item of its lists. None if no pattern names that and nothing else."""
    names = [part for part in path if isinstance(part, str)]
    if any(not name or _PATH_MARKS.search(name) or _SURROGATE.search(name) for name in names):
        return None
    return "".join(ANY_ITEM if isinstance(part, int) else f".{part}" for part in path)[1:]


def assignment(*keys: str, value: Any) -> str:
    """With dotted keys, a line needs no table header of its own."""
    return f"{'.'.join(map(_key, keys))} = {literal(value)}"


def literal(value: Any) -> str:
    """On one line, and with no character that is invisible or that a terminal would act on."""
    match value:
        case str():
            return f'"{"".join(map(_escaped, value))}"'
        case bool():
            return str(value).lower()
        case int() | float():
            return repr(value)
        case Mapping():
            return f"{{ {', '.join(assignment(key, value=value[key]) for key in value)} }}"
    return f"[{', '.join(map(literal, value))}]"


def _key(name: str) -> str:
    return name if _BARE_KEY.fullmatch(name) else literal(name)


def _escaped(char: str) -> str:
    if char in '"\\':
        return f"\\{char}"
    if char.isprintable():
        return char
    return f"\\u{ord(char):04x}" if ord(char) <= 0xFFFF else f"\\U{ord(char):08x}"
