"""Calls whose parameters are XML elements. The values are raw text, so no XML parser will do."""

import re
from typing import Any

from spex_agents.canonical import canonical_json
from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_DEPTH, TOO_DEEP, TOO_MANY_DIGITS, TOO_PRECISE
from spex_agents.plans.syntax.literals import decode_literal
from spex_agents.plans.syntax.nodes import TOOL_NAME, Call, CutOff, Fault, quoted
from spex_agents.plans.text.brackets import read_arguments
from spex_agents.plans.text.scan import Reader, Scan, statement_of

PREFIX = r"(?:\w{1,12}:|[|\uff5c]DSML[|\uff5c] ?)?"

_NAMED = r"""(?:=|\s{1,9}+name ?= ?)["']?([^\s"'<>]{1,200}+)["']?([^<>]{0,200}+)>"""
_FUNCTION = re.compile(rf"<({PREFIX}(?:function|invoke|tool_call|tool_use|tool)){_NAMED}")
# Llama often gets the tag before its JSON slightly wrong.
_OPEN_FUNCTION = re.compile(rf"<function[=>]({TOOL_NAME})(?:</function>)?[ =,(]{{0,2}}+(?=\{{)")
_HARMLESS_ATTRIBUTES = re.compile(r"""(?:\s++(?:(?:call_)?id|index)=["']?[\w-]++["']?)*+\s*+/?""")
_UNFINISHED = re.compile(rf"<{PREFIX}(?:function=|invoke name=)")
_NAME_ELEMENT = re.compile(rf"<(tool_name|name)>\s*+({TOOL_NAME})\s*+</\1>\s*+")
_INVOKE = re.compile(r"<invoke>\s*+")
_TOOL_ELEMENT = re.compile(rf"<({TOOL_NAME})>(?=\s*+[<{{])")
_HOLDER = re.compile(r"<(parameters|arguments|args|input)>")
_PARAMETER = re.compile(rf"<({PREFIX}(?:parameter|param|arg)){_NAMED}")
_KEY_AND_VALUE = re.compile(r"<arg_key>([^<]*+)</arg_key>\s*+<(arg_value)>")
_ELEMENT = re.compile(rf"<({TOOL_NAME})>")
_NEXT_PARAMETER = re.compile(rf"<{PREFIX}(?:parameter[= ]|arg_key>|function=|invoke )")
_CLOSER = re.compile(r"</[^<>]{1,200}+>")
_BLANK = re.compile(r"\s*+")
_EDGE_NEWLINES = re.compile(r"\A\r?\n|\r?\n\Z")
_CDATA = re.compile(r"\s*+<!\[CDATA\[(.*)\]\]>\s*+", re.S)


def skip_blank(text: str, start: int) -> int:
    blank = _BLANK.match(text, start)
    return blank.end() if blank else start


def starts_call(text: str, start: int) -> bool:
    return bool(_FUNCTION.match(text, start) or _INVOKE.match(text, start))


def read_body(scan: Scan, name: str, offset: int, start: int) -> int:
    """Record a call from its JSON or its parameters, up to and with the closing tag."""
    text, position = scan.text, skip_blank(scan.text, start)
    if text.startswith("{", position):
        end = skip_blank(text, read_arguments(scan, name, offset, position))
        return end if end == len(text) else _close(scan, name, offset, end)
    call = Call(name, offset)
    while parameter := _parameter_at(text, position):
        key, tag, attributes, opened = parameter
        closed = text.find(f"</{tag}>", opened)
        if closed < 0 or _NEXT_PARAMETER.search(text, opened, closed):
            raise CutOff(f"the parameter {quoted(key)}", position)
        if key in call.keywords:
            raise Fault(f"the key {quoted(key)} is repeated", position)
        types = {"string"} if 'string="true"' in attributes else scan.catalog.types(name, key)
        try:
            call.keywords[key] = _typed(text[opened:closed], types)
        except PlanParseError as error:
            raise Fault(f"in the parameter {quoted(key)}, {error.cause}", opened) from None
        position = skip_blank(text, closed + len(tag) + 3)
    return scan.add_marked([statement_of(call)], _close(scan, name, offset, position))


def read_named_by_element(scan: Scan, start: int) -> int | None:
    """`<name>pay</name><arguments>...</arguments>`, or None if that is not at `start`."""
    named = _NAME_ELEMENT.match(scan.text, start)
    if not named:
        return None
    holder = _HOLDER.match(scan.text, named.end())
    return read_body(scan, named[2], start, (holder or named).end())


def _parameter_at(text: str, start: int) -> tuple[str, str, str, int] | None:
    """A parameter's name, its tag, its attributes, and where its value starts."""
    if found := _PARAMETER.match(text, start):
        return found[2], found[1], found[3], found.end()
    if found := _KEY_AND_VALUE.match(text, start):
        return found[1].strip(), found[2], "", found.end()
    if (found := _ELEMENT.match(text, start)) and found[1] != "arg_key":
        return found[1], found[1], "", found.end()
    return None


def _close(scan: Scan, name: str, offset: int, position: int) -> int:
    if closer := _CLOSER.match(scan.text, position):
        following = skip_blank(scan.text, closer.end())
        stray = _parameter_at(scan.text, following)
        if stray and (stray[0] != stray[1] or stray[0] in scan.catalog.parameters(name)):
            raise Fault(f"the parameter {quoted(stray[0])} is left over after the call", following)
        return closer.end()
    if scan.text.find(">", position) < 0:
        raise CutOff("this call", offset)
    found = quoted(scan.text[position : position + 20])
    raise Fault(f"expected a parameter or a closing tag, found {found}", position)


def _typed(raw: str, types: set[str]) -> Any:
    """XML has no types. The schema gives them; failing that, only exact JSON is not text."""
    cdata = _CDATA.fullmatch(raw)
    text = cdata[1] if cdata else _EDGE_NEWLINES.sub("", raw)
    bare = text.strip()
    if "string" in types:
        return None if "null" in types and bare == "null" else text
    is_container = bare.startswith(("[", "{"))
    try:
        value = decode_literal(bare, MAX_DEPTH - 1)
    except PlanParseError as error:
        is_over_limit = error.cause in (TOO_DEEP, TOO_MANY_DIGITS, TOO_PRECISE)
        if is_over_limit or (is_container and types & {"object", "array"}):
            raise
        return text
    if isinstance(value, str):
        return text
    return value if types or is_container or canonical_json(value) == bare else text


def _read_function(scan: Scan, opening: re.Match[str]) -> int:
    _, name, attributes = opening.groups()
    if not _HARMLESS_ATTRIBUTES.fullmatch(attributes):
        raise Fault("the arguments are inside the opening tag", opening.start(3))
    if opening[0].endswith("/>"):
        call = Call(name.removesuffix("/"), opening.start())
        return scan.add_marked([statement_of(call)], opening.end())
    holder = _HOLDER.match(scan.text, skip_blank(scan.text, opening.end()))
    if holder and holder[1] != "input" and holder[1] not in scan.catalog.parameters(name):
        return read_body(scan, name, opening.start(), holder.end())
    return read_body(scan, name, opening.start(), opening.end())


def _read_open_function(scan: Scan, opening: re.Match[str]) -> int:
    return read_arguments(scan, opening[1], opening.start(), opening.end())


def _read_invoke(scan: Scan, opening: re.Match[str]) -> int:
    end = read_named_by_element(scan, opening.end())
    if end is None:
        raise Fault("this call names no tool", opening.start())
    return end


def _read_tool_element(scan: Scan, opening: re.Match[str]) -> int:
    if not scan.catalog.knows(opening[1]):
        return opening.end()
    return read_body(scan, opening[1], opening.start(), opening.end())


def _refuse_unfinished(scan: Scan, opening: re.Match[str]) -> int:
    raise CutOff("this tag", opening.start())


READERS = (
    Reader(_OPEN_FUNCTION, _read_open_function, ("<function",)),
    Reader(_FUNCTION, _read_function, ("<",)),
    Reader(_UNFINISHED, _refuse_unfinished, ("<",)),
    Reader(_INVOKE, _read_invoke, ("<invoke>",)),
    Reader(_TOOL_ELEMENT, _read_tool_element, ("<",)),
)
