"""Kimi K3's tags, and the call ids with which Kimi K2 names a tool.

A K3 tag is `<|open|>name key="value"<|sep|>`, and it ends with `<|close|>name<|sep|>`.
"""

import re
from typing import Any

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_DEPTH
from spex_agents.plans.syntax.literals import decode_arguments, decode_literal
from spex_agents.plans.syntax.nodes import CallNode, CutOff, SyntaxFault, put_once, quoted
from spex_agents.plans.syntax.scalars import without_padding
from spex_agents.plans.text.catalog import Catalog
from spex_agents.plans.text.scan import FormatReader, Scan, statement_of
from spex_agents.plans.text.values import bad_value, typed

_OPEN, _CLOSE, _SEPARATOR = r"<\|open\|>", r"<\|close\|>", r"<\|sep\|>"


def opening_tag(name: str) -> str:
    return rf"{_OPEN}\s*+{name}\s*+{_SEPARATOR}"


def closing_tag(name: str) -> str:
    return rf"{_CLOSE}\s*+{name}\s*+{_SEPARATOR}"


_ATTRIBUTE = re.compile(r'(\w++)="([^"]*+)"')
_TAG = re.compile(
    rf"\s*+{_OPEN}(?P<after_token> ?)\s*+(?P<name>\w++)"
    rf'(?P<attributes>(?:\s++\w++="[^"]*+")*+)(?P<before_token> ?)\s*+{_SEPARATOR}'
)
_CALL = re.compile(rf"{_OPEN}\s*+call\b")
_CLOSES_CALL = re.compile(closing_tag("call"))  # For searches: leading `\s*` makes them quadratic.
_CALL_END = re.compile(rf"\s*+{closing_tag('call')}")
_VALUE_ENDS = {name: re.compile(closing_tag(name)) for name in ("argument", "json")}
_STRAY = re.compile(rf"{_OPEN}\s*+(?:argument|json)\b|{_CLOSE}\s*+(?:argument|json|call)\b")
_UNFINISHED = re.compile(rf"{_OPEN}\s*+\w*+\s*+(?:<\|?\w{{0,3}}+\|?)?\Z")
_WORDS = re.compile(r"\s*+(\w[^<]*+)")
_MANGLED_ID = re.compile(r"functions[._-]?(.+)")
_INDEX = re.compile(r"(?:[._-]?[0-9]++)?")
_PUNCTUATION = re.compile(r"[\W_]")


def tool_in_call_id(written: str, catalog: Catalog, offset: int) -> str:
    """The tool in a K2 id that lost its punctuation, such as `functions_pay_1` or `functionspay1`.

    K2 copies the ids in its history, and some clients strip `.` and `:` from them.
    """
    mangled = _MANGLED_ID.fullmatch(written)
    if not mangled or catalog.knows(written):
        return written
    tools = [name for name in catalog.names if _is_name_and_index(mangled[1], name)]
    if len(tools) > 1:
        raise SyntaxFault(f"the id {quoted(written)} may name {tools[0]} or {tools[1]}", offset)
    return tools[0] if tools else written


def _is_name_and_index(written: str, name: str) -> bool:
    return any(
        written.startswith(spelling) and _INDEX.fullmatch(written, len(spelling))
        for spelling in (name, _PUNCTUATION.sub("", name))
    )


def _read_call(scan: Scan, start: re.Match[str]) -> int:
    text, tag = scan.text, _TAG.match(scan.text, start.start())
    if not tag:
        raise _unexpected(text, start.start(), "a call's tag")
    call = CallNode(_attributes(tag, "tool", "index", "id")["tool"], start.start())
    position = tag.end()
    while (child := _TAG.match(text, position)) and child["name"] in _VALUE_ENDS:
        raw, position = _content(text, child)
        for key, value in _arguments(scan, call.name, child, raw).items():
            put_once(call.keywords, key, value, child.start("name"))
    if not (end := _CALL_END.match(text, position)):
        raise _unexpected(text, position, "an argument or the end of the call")
    return scan.add_marked([statement_of(call)], end.end())


def _attributes(tag: re.Match[str], required: str, *optional: str) -> dict[str, str]:
    attributes: dict[str, str] = {}
    for key, value in _ATTRIBUTE.findall(tag["attributes"]):
        if key != required and key not in optional:
            raise SyntaxFault(f"the attribute {quoted(key)} is not known", tag.start("name"))
        put_once(attributes, key, value.replace("&quot;", '"').replace("&amp;", "&"), tag.start())
    if not attributes.get(required):
        raise SyntaxFault(f"this tag has no {required!r}", tag.start("name"))
    return attributes


def _content(text: str, tag: re.Match[str]) -> tuple[str, int]:
    """The text inside a tag, and where its closing tag ends."""
    end = _VALUE_ENDS[tag["name"]].search(text, tag.end())
    if not end or text.find("<|open|>", tag.end(), end.start()) >= 0:
        raise CutOff("this argument", tag.start("name"))
    raw = text[tag.end() : end.start()]
    return without_padding(raw, tag["after_token"], tag["before_token"]), end.end()


def _arguments(scan: Scan, tool: str, tag: re.Match[str], raw: str) -> dict[str, Any]:
    """One argument, or all of them in a `json` tag."""
    attributes = _attributes(tag, "key", "type") if tag["name"] == "argument" else {"key": "json"}
    key, kind = attributes["key"], attributes.get("type")
    try:
        if tag["name"] == "json":
            return decode_arguments(raw)
        if kind is None:
            return {key: typed(raw, scan.catalog.schema(tool).member(key).types)}
        return {key: raw if kind == "string" else decode_literal(raw.strip(), MAX_DEPTH - 1)}
    except PlanParseError as error:
        raise bad_value(key, error, tag.end()) from None


def _unexpected(text: str, position: int, wanted: str) -> SyntaxFault:
    if not _CLOSES_CALL.search(text, position):
        return CutOff("this call", position)
    return SyntaxFault(
        f"expected {wanted}, found {quoted(text[position : position + 50])}", position
    )


def _read_section(scan: Scan, tag: re.Match[str]) -> int:
    if words := _WORDS.match(scan.text, tag.end()):
        raise SyntaxFault(f"expected a call, found {quoted(words[1])}", words.start(1))
    return scan.start_section(tag)


def _refuse_stray(scan: Scan, tag: re.Match[str]) -> int:
    raise SyntaxFault("this tag is outside any call", tag.start())


def _refuse_unfinished(scan: Scan, tag: re.Match[str]) -> int:
    raise CutOff("this tag", tag.start())


READERS = (
    FormatReader(re.compile(opening_tag("tools")), _read_section, ("<|open|>",)),
    FormatReader(re.compile(closing_tag("tools")), Scan.end_section, ("<|close|>",)),
    FormatReader(_CALL, _read_call, ("<|open|>",)),
    FormatReader(_STRAY, _refuse_stray, ("<|open|>", "<|close|>")),
    FormatReader(_UNFINISHED, _refuse_unfinished, ("<|open|>",)),
)
