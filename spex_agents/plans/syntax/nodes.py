"""What the grammar yields besides plain values, and how it fails."""

from dataclasses import dataclass, field
from typing import Any

from spex_agents.errors import PlanParseError
from spex_agents.shortening import cut_short

INDEX = "[]"  # The operator of `value[key]` and `value.key`.

# Markdown writers escape underscores. The repeats are bounded so that a search stays linear.
WORD = r"(?:[^\W\d]|\\_)(?:\w++|\\_)*+"
TOOL_NAME = rf"{WORD}(?:(?:[./-]|::)(?:\w++|\\_)++){{0,15}}+"
NAME_START = r"(?<!\w)(?<![^\W\d][./-])(?!(?<=\\)_)"


@dataclass(slots=True)
class CallNode:
    """A call as it is written: its arguments may hold other calls and names."""

    name: str
    offset: int = field(repr=False)
    keywords: dict[str, Any] = field(default_factory=dict)
    positional: list[Any] = field(default_factory=list)
    spread: list[Any] = field(default_factory=list)
    call_id: str | None = field(default=None, repr=False)


class SyntaxFault(Exception):
    """Text that cannot be read. It holds an offset, since counting lines for each costs time."""

    def __init__(self, cause: str, offset: int) -> None:
        super().__init__(cause, offset)
        self.cause = cause
        self.offset = offset

    def located_in(self, text: str) -> PlanParseError:
        line = text.count("\n", 0, self.offset) + 1
        column = self.offset - text.rfind("\n", 0, self.offset)
        return PlanParseError(self.cause, f"line {line}, column {column}")


class CutOff(SyntaxFault):
    """The text ends inside something."""

    def __init__(self, what: str, offset: int) -> None:
        super().__init__(f"the output is cut off: {what} is never closed", offset)


class OverLimit(SyntaxFault):
    """The text is past a limit, whether or not it is a call."""


def put_once(entries: dict[str, Any], key: str, value: Any, offset: int) -> None:
    if key in entries:
        raise SyntaxFault(f"the key {quoted(key)} is repeated", offset)
    entries[key] = value


def unescape_name(name: str) -> str:
    return name.replace("\\_", "_")


def quoted(text: str) -> str:
    """A model's text, short and escaped, for an error message."""
    return repr(cut_short(text, 40))
