"""A recursive descent parser for calls and values in the style of Python or JSON.

Python's own parser will not do: it cannot start and stop in the middle of prose, and it refuses
`mail(from=...)`, `web-search(...)` and Markdown escapes.
"""

import json
import re
from collections.abc import Iterator
from math import inf
from typing import Any

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import (
    MAX_STEPS,
    MAX_SYNTAX_DEPTH,
    NOT_FINITE,
    TOO_DEEP,
    TOO_MANY_STEPS,
    is_within,
)
from spex_agents.plans.model import Operation, Variable
from spex_agents.plans.syntax.arithmetic import apply
from spex_agents.plans.syntax.decimals import read_decimal
from spex_agents.plans.syntax.nodes import (
    INDEX,
    TOOL_NAME,
    WORD,
    CallNode,
    CutOff,
    OverLimit,
    SyntaxFault,
    put_once,
    quoted,
    unescape_name,
)
from spex_agents.plans.syntax.scalars import (
    NUMBER,
    STRING_START,
    read_number,
    read_string,
    read_template,
)

_GAP = r"\s*+(?:(?:#(?=\s)|//)[^\r\n]*+\s*+)*+"
_ATOM = re.compile(
    rf"{_GAP}(?:(?P<string>{STRING_START})|(?P<number>{NUMBER})|(?P<bracket>\\?\[|[{{(])"
    rf"|(?P<sign>[-+])|(?:await )?(?P<call>{TOOL_NAME}) ?\(|\$?(?P<name>{WORD})"
    r"|(?P<step>\$[0-9]{1,4}\b|\$\{[0-9]{1,4}\}|<(?:result|output) (?:of|from) step [0-9]{1,4}>))"
)
_PUNCTUATION = re.compile(rf"{_GAP}(?:\\(?=\]))?(.?)", re.S)
_KEYWORD = re.compile(rf"""(["']?)({TOOL_NAME})\1\s*+(?:=(?!=)|:)""")
_BARE_KEY = re.compile(rf"({TOOL_NAME}|-?[0-9]++)(?=\s*+:)")
_ACCESS = re.compile(rf"\.({WORD})|\[")
_OPERATOR = r"(\*\*|//|\\\*|[-+*/%^])"
_OPERATOR_ON_LINE = re.compile(rf"[ \t]*+{_OPERATOR}(?![ \t]*+(?:[\r\n]|\Z))")
_OPERATOR_IN_BRACKETS = re.compile(rf"\s*+{_OPERATOR}")

_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "//": 2, "%": 2, "**": 3, "^": 3}
_POWER = 3
_ITEM_ENDS = (",", ")", "]", "}")
_CONSTANTS = {"True": True, "true": True, "False": False, "false": False}
_NULLS = frozenset({"None", "null"})
_NOT_FINITE = frozenset({"NaN", "nan", "Infinity", "inf"})
RESERVED_WORDS = frozenset({*_CONSTANTS, *_NULLS, *_NOT_FINITE})
_BRACKETS = {")": "this parenthesis", "]": "this list", "}": "this object"}
# A failed try counts the lines before it, so unlimited tries would take quadratic time.
_JSON_TRIES = 8


class Parser:
    """Reads one value at a time from anywhere in a text. `literal` admits only plain data."""

    def __init__(self, text: str, *, literal: bool = False) -> None:
        self.text = text
        self.position = 0
        self.calls: list[CallNode] = []
        self._literal = literal
        self._depth = 0
        self._brackets = 0
        self._markdown = False
        self._had_trailing_comma = False
        self._json_tries = _JSON_TRIES

    def read(self, start: int, *, operators: bool = False) -> Any:
        """The value at `start`. Afterwards `position` is its end and `calls` its calls."""
        self.position, self.calls, self._depth, self._brackets = start, [], 0, 0
        return self._expression() if operators else self._atom()

    def read_call(self, name: str, start: int, inside: int) -> CallNode:
        """Like `read`, for a call whose name and opening parenthesis lie before `inside`."""
        self.position, self.calls, self._depth, self._brackets = inside, [], 0, 0
        return self._call(name, start)

    def _expression(self, lowest: int = 1) -> Any:
        outer = self._depth
        self._descend()
        value = self._atom()
        if not self._literal and not self.text.startswith(_ITEM_ENDS, self.position):
            value = self._operations(self._accesses(value), lowest)
        self._depth = outer
        return value

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > MAX_SYNTAX_DEPTH:
            raise OverLimit(TOO_DEEP, self.position)

    def _operations(self, value: Any, lowest: int) -> Any:
        pattern = _OPERATOR_IN_BRACKETS if self._brackets else _OPERATOR_ON_LINE
        while found := pattern.match(self.text, self.position):
            symbol = found[1].lstrip("\\")
            precedence = _PRECEDENCE[symbol]
            starts_comment = symbol == "//" and isinstance(value, str | list | dict | bool | None)
            if precedence < lowest or starts_comment:
                break
            self.position = found.end()
            right = self._expression(min(precedence + 1, _POWER))
            if symbol == "+" and type(value) is str and type(right) is str:
                value += right
            else:
                value = apply(symbol, (value, right), found.start(1))
            self._descend()
        return value

    def _accesses(self, value: Any) -> Any:
        while found := _ACCESS.match(self.text, self.position):
            self.position = found.end()
            if found[1]:
                key = self._name(found[1])
            else:
                key = self._expression()
                self._expect("]")
            value = Operation(INDEX, (value, key))
            self._descend()
        return value

    def _atom(self) -> Any:
        found = _ATOM.match(self.text, self.position)
        if not found:
            raise self._unexpected("a value")
        kind = str(found.lastgroup)
        token, start, self.position = found[kind], found.start(kind), found.end()
        match kind:
            case "string":
                return self._string(token, start)
            case "number":
                return read_number(self.text, token, start)
            case "bracket":
                return self._bracketed(token[-1], start)
            case "sign":
                return self._only_data(apply(token, (self._expression(_POWER),), start), start)
            case "name":
                return self._only_data(self._word(token, start), start)
            case "step":
                return self._only_data(Variable("$" + re.sub(r"\D", "", token)), start)
        return self._only_data(self._call(token, start), start)

    def _only_data(self, value: Any, start: int) -> Any:
        if self._literal and isinstance(value, Variable | Operation | CallNode):
            raise SyntaxFault(f"{quoted(self.text[start : self.position])} is not JSON", start)
        return value

    def _name(self, token: str) -> str:
        self._markdown = self._markdown or "\\" in token
        return unescape_name(token)

    def _word(self, token: str, start: int) -> Any:
        if token in _NOT_FINITE:
            raise SyntaxFault(NOT_FINITE, start)
        if token in _NULLS:
            return None
        return _CONSTANTS[token] if token in _CONSTANTS else Variable(self._name(token))

    def _string(self, opening: str, start: int) -> Any:
        text, self.position = read_string(self.text, opening, start, markdown=self._markdown)
        return self._only_data(read_template(text, start), start) if opening[0] in "fF" else text

    def _bracketed(self, bracket: str, start: int) -> Any:
        if bracket == "(":
            items = [self._expression() for _ in self._items(")", start)]
            is_group = len(items) == 1 and not self._had_trailing_comma
            return items[0] if is_group else items
        if (value := self._json(start)) is not None:
            return value
        if bracket == "[":
            return [self._expression() for _ in self._items("]", start)]
        entries: dict[str, Any] = {}
        for at in self._items("}", start):
            key = self._key()
            self._expect(":")
            put_once(entries, key, self._expression(), at)
        return entries

    def _json(self, start: int) -> Any:
        """The value at `start` if it is strict JSON, which C reads much faster, or None."""
        if not self._json_tries:
            return None
        try:
            value, end = _decode_json(self.text, start)
            if is_within((value,), MAX_SYNTAX_DEPTH - self._depth, inf):
                self.position = end
                return value
        except (ValueError, RecursionError):
            pass
        self._json_tries -= 1
        return None

    def _key(self) -> str:
        start = self.position
        if bare := _BARE_KEY.match(self.text, start):
            self.position = bare.end()
            return self._name(bare[1])
        self._descend()
        key = self._atom()
        self._depth -= 1
        if type(key) is not str:
            raise SyntaxFault("a key is not a string", start)
        return key

    def _call(self, token: str, start: int) -> CallNode:
        if len(self.calls) > MAX_STEPS:
            raise OverLimit(TOO_MANY_STEPS, start)
        call = CallNode(self._name(token), start)
        self.calls.append(call)
        for at in self._items(")", self.position - 1):
            if keyword := _KEYWORD.match(self.text, at):
                self.position = keyword.end()
                put_once(call.keywords, self._name(keyword[2]), self._expression(), at)
            elif self.text.startswith("**", at):
                self.position += 2
                call.spread.append(self._expression())
            else:
                call.positional.append(self._expression())
                if call.keywords:
                    raise SyntaxFault("an argument with no name follows a named one", at)
        return call

    def _items(self, closer: str, opened: int) -> Iterator[int]:
        """Stops at the start of each item of a comma-separated sequence, and reads its end."""
        self._brackets += 1
        after_comma = False
        while True:
            mark = self._punctuation()
            if mark[1] in (closer, ""):
                break
            self.position = mark.start(1)
            yield self.position
            mark = self._punctuation()
            after_comma = mark[1] == ","
            if not after_comma:
                break
            self.position = mark.end()
        if not mark[1]:
            raise CutOff(_BRACKETS[closer], opened)
        if mark[1] != closer:
            raise self._unexpected(f"',' or {closer!r}")
        self.position, self._had_trailing_comma = mark.end(), after_comma
        self._brackets -= 1

    def _punctuation(self) -> re.Match[str]:
        mark = _PUNCTUATION.match(self.text, self.position)
        assert mark  # The pattern also matches nothing.
        return mark

    def _expect(self, character: str) -> None:
        mark = self._punctuation()
        if mark[1] != character:
            raise self._unexpected(repr(character))
        self.position = mark.end()

    def _unexpected(self, wanted: str) -> SyntaxFault:
        self.position = at = self._punctuation().start(1)
        if at == len(self.text):
            return CutOff("a call or value", at)
        found = self.text[at : at + 20].partition("\n")[0]
        return SyntaxFault(f"expected {wanted}, found {quoted(found)}", at)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        raise PlanParseError("a key is repeated")
    return entries


_decode_json = json.JSONDecoder(
    object_pairs_hook=_unique, parse_float=read_decimal, strict=False
).raw_decode
