"""Lists and objects written as nested elements: `<tags><item>a</item></tags>`."""

import re
from typing import Any

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_DEPTH, TOO_DEEP
from spex_agents.plans.syntax.nodes import CutOff, OverLimit, SyntaxFault, put_once, quoted
from spex_agents.plans.text.values import CONTAINERS, ValueSchema, bad_value, typed

KEY = r"[^\s<>/!?=][^\s<>/=]{0,200}+"

_EDGE_NEWLINES = re.compile(r"\A\r?\n|\r?\n\Z")
_CDATA = re.compile(r"\s*+<!\[CDATA\[(.*)\]\]>\s*+", re.S)


def unwrapped(raw: str) -> str:
    """The text of an element, without CDATA or the line breaks that lay it out."""
    cdata = _CDATA.fullmatch(raw)
    return cdata[1] if cdata else _EDGE_NEWLINES.sub("", raw)


class ElementReader:
    """Reads plain XML. A string may hold markup too, so the schema says what is nested."""

    opening = re.compile(rf"\s*+<(?P<tag>{KEY})(?P<empty> ?/)?>")
    closing = re.compile(r"\s*+</(?P<tag>[^<>]{1,200}+)>")

    def __init__(self, text: str, start: int) -> None:
        self.text = text
        self.position = start
        self._depth = 0

    def read_nested(self, tag: str, schema: ValueSchema) -> Any:
        """The list or object from here to the end of the element `tag`."""
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise OverLimit(TOO_DEEP, self.position)
        is_list = self._is_list(schema)
        value = self._items(schema) if is_list else self.read_members(schema)
        self.close(tag)
        self._depth -= 1
        return value

    def read_members(self, schema: ValueSchema) -> dict[str, Any]:
        members: dict[str, Any] = {}
        while child := self._next_child():
            key = child["tag"]
            put_once(members, key, self._value(child, schema.member(key)), child.start("tag"))
        return members

    def close(self, tag: str) -> None:
        closer = self.closing.match(self.text, self.position)
        if not closer or closer["tag"] != tag:
            raise self._unclosed(tag)
        self.position = closer.end()

    def holds_elements(self, types: set[str]) -> bool:
        may_nest = not types or (bool(types & CONTAINERS) and "string" not in types)
        return may_nest and self._next_child() is not None

    def read_raw(self, tag: str) -> str:
        """The text from here to the end of the element `tag`."""
        start, end = self.position, self.text.find(f"</{tag}>", self.position)
        if end < 0:
            raise CutOff(f"the element {quoted(tag)}", start)
        if self.text.find(f"<{tag}>", start, end) >= 0:
            raise SyntaxFault(f"the element {quoted(tag)} opens again before it is closed", start)
        self.position = end + len(f"</{tag}>")
        return unwrapped(self.text[start:end])

    def _next_child(self) -> re.Match[str] | None:
        return self.opening.match(self.text, self.position)

    def _is_list(self, schema: ValueSchema) -> bool:
        containers = schema.types & CONTAINERS
        if len(containers) == 1:
            return "array" in containers
        first = self._next_child()
        return first is not None and first["tag"] == "item"

    def _items(self, schema: ValueSchema) -> list[Any]:
        items: list[Any] = []
        first = self._next_child()
        while first and (child := self._next_child()):
            tag, item_schema = child["tag"], schema.item(len(items))
            if tag != first["tag"] or (tag != "item" and item_schema.has_member(tag)):
                raise SyntaxFault(
                    f"expected a list's item, found {quoted(tag)}", child.start("tag")
                )
            items.append(self._value(child, item_schema))
        return items

    def _value(self, opening: re.Match[str], schema: ValueSchema) -> Any:
        tag, types, self.position = opening["tag"], schema.types, opening.end()
        if not opening["empty"] and self.holds_elements(types):
            return self.read_nested(tag, schema)
        try:
            return element_value("" if opening["empty"] else self.read_raw(tag), types)
        except PlanParseError as error:
            raise bad_value(tag, error, opening.end()) from None

    def _unclosed(self, tag: str) -> SyntaxFault:
        rest = self.text[self.position :].lstrip()
        if not self.closing.search(rest[:1000]):
            return CutOff(f"the element {quoted(tag)}", self.position)
        return SyntaxFault(
            f"expected the end of {quoted(tag)}, found {quoted(rest)}", self.position
        )


def element_value(text: str, types: set[str]) -> Any:
    """Like `typed`, for a format that writes an empty list or object as an empty element."""
    if types & CONTAINERS and "string" not in types and not text.strip():
        return [] if "array" in types else {}
    return typed(text, types)
