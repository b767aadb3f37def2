"""The state of one pass over a text, shared by its readers."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from spex_agents.plans.limits import MAX_STEPS, TOO_MANY_STEPS
from spex_agents.plans.syntax.expressions import Parser
from spex_agents.plans.syntax.nodes import CallNode, CutOff, OverLimit, SyntaxFault
from spex_agents.plans.text.catalog import Catalog
from spex_agents.plans.text.wording import Wording

CONTROL_FLOW = "a call inside a condition, a loop or a definition has no single reading"
STANDS_ALONE = 0  # The `block` of a statement that is in no list.
MAX_FOUND = 4 * MAX_STEPS  # Some calls may yet turn out to be echoes.

_LOOK_AROUND = 200
_LINE_BREAK = re.compile(r"[\r\n]")
_NEXT_LINE = re.compile(r"[^\r\n]{0,200}+\r?\n[ \t]*+")
_DECORATION = re.compile(r"""(?:[\s`*_\[\]{}'",;>\\]|await |<[^<>]*>)*+""")
_WORDS_AFTER = re.compile(r"""[ \t`*_\]}'",;.\\]*+(?:[-\u2013—:(][ \t]*+)?[^\W\d]\w*+(?![(.\\])""")
# Readers may try the same text again, but only so often: this keeps any input linear.
_REREADS = 8
_FREE_EFFORT = 100_000
_MAX_FAILURES = 20_000


@dataclass(slots=True)
class Statement:
    """Something that a reader found: calls, or a value given to `targets`, or both.

    A `SyntaxFault` as the value stands for an assignment that could not be read.
    """

    value: Any
    offset: int
    calls: list[CallNode] = field(default_factory=list)
    targets: tuple[str, ...] = ()
    block: int | None = STANDS_ALONE  # Which list it is in. None inside a sentence.
    number: int | None = None  # Of the last numbered line before it.
    numbered: bool = False  # Whether it is on that line.
    worded: bool = False  # Whether prose shares its line.
    doubtful: bool = False  # A step only if the text has other steps.
    conditional: bool = False
    sequenced: bool = False  # Whether the format makes it come after the one before.
    wordings: tuple[Wording, ...] = ()  # Several, for a call quoted inside a plan.


class Item(NamedTuple):
    """The line of a list item, after its marker."""

    start: int
    end: int
    series: int  # The same for the items of one list.
    is_numbered: bool


class FormatReader(NamedTuple):
    """`read` gets each match of `pattern`, and returns where the scan goes on.

    Every match holds one of the `clues`, so a text without any needs no search.
    """

    pattern: re.Pattern[str]
    read: Callable[["Scan", re.Match[str]], int]
    clues: tuple[str, ...] = ("",)


class Scan:
    def __init__(
        self, text: str, catalog: Catalog, read_string: Callable[[str], list[Statement]]
    ) -> None:
        self.text = text
        self.catalog = catalog
        self.read_string = read_string  # For calls written inside a JSON string.
        self.parser = Parser(text)
        self.reasoning_end: int | None = None
        self._effort = _REREADS * len(text) + _FREE_EFFORT
        self._failures = 0
        self.restart(0)

    def restart(self, start: int) -> None:
        """Forget everything before `start`."""
        self.statements: list[Statement] = []
        self.suspicion: SyntaxFault | None = None  # An error only if the text has steps.
        self.announcement: SyntaxFault | None = None  # An error only if it has none.
        self.items: list[Item] = []
        self.last_call = -1  # Where the last call starts.
        self.open_section: int | None = None
        self.open_fence: int | None = None
        self.clear_from = start  # No prose lies between the line's start and here.
        self.is_react = False  # Each action waits for the one before it.
        self.control_end = 0
        self.number: int | None = None
        self.numbered_series = 0
        self.bullet = ""
        self.block = STANDS_ALONE
        self.call_count = 0
        self._unread: list[tuple[int, int]] = []
        self._accounted_to = start
        self._last_alone = 0  # The end of the last statement, if it stood alone.

    def value_at(self, start: int, *, operators: bool = False) -> tuple[Any, int]:
        return self._parse(start, lambda: self.parser.read(start, operators=operators))

    def call_at(self, name: str, start: int, inside: int) -> tuple[CallNode, int]:
        return self._parse(start, lambda: self.parser.read_call(name, start, inside))

    def _parse(self, start: int, read: Callable[[], Any]) -> tuple[Any, int]:
        try:
            return read(), self.parser.position
        except SyntaxFault as fault:
            self._failures += 1
            if isinstance(fault, CutOff):
                self.parser.position = len(self.text)
            raise
        finally:
            self.spend(start, self.parser.position)

    def spend(self, start: int, end: int) -> None:
        self._effort -= end - start
        if self._effort < 0 or self._failures > _MAX_FAILURES:
            raise OverLimit("the text has too many unclosed brackets or quotes to read", start)

    def line_end(self, start: int) -> int:
        found = _LINE_BREAK.search(self.text, start)
        end = found.start() if found else len(self.text)
        self.spend(start, end)
        return end

    def line_before(self, offset: int) -> str:
        """The text before `offset` on its line, back to the last thing that was read."""
        start = max(offset - _LOOK_AROUND, min(self.clear_from, offset))
        return self.text[start:offset].rpartition("\n")[2]

    def wording(self, start: int, end: int) -> Wording:
        return Wording(self.line_before(start), self.text, end)

    def leads(self, offset: int) -> bool:
        """Whether `offset` is where a statement starts, and not inside a sentence."""
        return offset <= self.clear_from or bool(_DECORATION.fullmatch(self.line_before(offset)))

    @property
    def item_end(self) -> int:
        return self.items[-1].end if self.items else 0

    def is_listed(self, offset: int) -> bool:
        return offset < self.item_end

    def add(self, statements: Iterable[Statement], start: int, end: int) -> int:
        """Record statements that were read from this span, with their place in the layout."""
        leads, listed = self.leads(start), self.is_listed(start)
        worded = not leads or _WORDS_AFTER.match(self.text, end, end + _LOOK_AROUND) is not None
        last = self._last_alone
        is_alone = not worded or (leads and last and _NEXT_LINE.fullmatch(self.text, last, start))
        for statement in statements:
            statement.block = self.block if listed else STANDS_ALONE if is_alone else None
            statement.number, statement.numbered = self.number, listed and not self.bullet
            statement.worded = worded
            statement.conditional |= start < self.control_end
            self._record(statement)
        self._last_alone = end if is_alone and not listed else 0
        if leads:
            self.clear_from = end
        return end

    def add_marked(self, statements: Iterable[Statement], end: int) -> int:
        """Record statements that markup declares to be calls, whatever prose is around them."""
        for statement in statements:
            statement.number = self.number
            self._record(statement)
        self.clear_from = end
        return end

    def start_section(self, marker: re.Match[str]) -> int:
        """A section holds any number of calls, so only its end shows that none is missing."""
        self.open_section = marker.start()
        return self.account_for(marker.start(), marker.end())

    def end_section(self, marker: re.Match[str]) -> int:
        self.open_section = None
        return self.account_for(marker.start(), marker.end())

    def account_for(self, start: int, end: int) -> int:
        """Record that a span holds no unread call: it was read as calls, or is reasoning."""
        if start > self._accounted_to:
            self._unread.append((self._accounted_to, start))
        self._accounted_to = max(end, self._accounted_to)
        return end

    @property
    def unread(self) -> list[tuple[int, int]]:
        """The spans that were taken for prose."""
        rest = (self._accounted_to, len(self.text))
        return [*self._unread, rest] if rest[0] < rest[1] else self._unread

    def _record(self, statement: Statement) -> None:
        statement.sequenced |= self.is_react
        self.statements.append(statement)
        if statement.calls and not statement.doubtful:
            self.call_count += len(statement.calls)
            self.last_call = statement.offset
        if self.call_count > MAX_FOUND:
            raise OverLimit(TOO_MANY_STEPS, statement.offset)


def statement_of(call: CallNode) -> Statement:
    return Statement(call, call.offset, [call])
