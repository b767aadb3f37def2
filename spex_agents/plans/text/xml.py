"""Calls whose parameters are XML elements. The values are raw text, so no XML parser will do."""

import re
from typing import Any, NamedTuple

from spex_agents.errors import PlanParseError
from spex_agents.plans.syntax.nodes import (
    TOOL_NAME,
    CallNode,
    CutOff,
    SyntaxFault,
    put_once,
    quoted,
)
from spex_agents.plans.text.brackets import read_arguments
from spex_agents.plans.text.elements import KEY, ElementReader, element_value, unwrapped
from spex_agents.plans.text.scan import FormatReader, Scan, statement_of
from spex_agents.plans.text.values import CONTAINERS, bad_value, typed

# DeepSeek's token comes with single or doubled bars of several kinds, and with spaces.
_BARS = r"(?: ?[|\uff5c\u2016\u2502]){1,3}+ ?"
DSML = rf"{_BARS}DSML{_BARS}"
PREFIX = rf"(?:\w{{1,12}}:|{DSML})?"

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
_ELEMENT = re.compile(rf"<({KEY})( ?/)?>")
_DSML_PARAMETER_END = re.compile(rf"< ?/{DSML}param(?:eter)? ?>")
_NEXT_PARAMETER = re.compile(rf"<{PREFIX}(?:parameter[= ]|arg_key>|function=|invoke )")
_CLOSER = re.compile(r"< ?/[^<>]{1,200}+>")
_BLANK = re.compile(r"\s*+")


class _Parameter(NamedTuple):
    """The opening tag of a parameter."""

    key: str
    tag: str
    attributes: str
    start: int
    end: int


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
    call = CallNode(name, offset)
    while parameter := _parameter_at(text, position):
        try:
            value, end = _read_value(scan, name, parameter)
        except PlanParseError as error:
            raise bad_value(parameter.key, error, parameter.end) from None
        put_once(call.keywords, parameter.key, value, position)
        position = skip_blank(text, end)
    return scan.add_marked([statement_of(call)], _close(scan, name, offset, position))


def read_named_by_element(scan: Scan, start: int) -> int | None:
    """`<name>pay</name><arguments>...</arguments>`, or None if that is not at `start`."""
    named = _NAME_ELEMENT.match(scan.text, start)
    if not named:
        return None
    holder = _HOLDER.match(scan.text, named.end())
    return read_body(scan, named[2], start, (holder or named).end())


def _parameter_at(text: str, start: int) -> _Parameter | None:
    if found := _PARAMETER.match(text, start):
        return _Parameter(found[2], found[1], found[3], start, found.end())
    if found := _KEY_AND_VALUE.match(text, start):
        return _Parameter(found[1].strip(), found[2], "", start, found.end())
    if (found := _ELEMENT.match(text, start)) and found[1] != "arg_key":
        return _Parameter(found[1], found[1], found[2] or "", start, found.end())
    return None


def _read_value(scan: Scan, tool: str, parameter: _Parameter) -> tuple[Any, int]:
    """A parameter's value, and the end of its closing tag."""
    key, is_element = parameter.key, parameter.key == parameter.tag
    schema = scan.catalog.schema(tool).member(key)
    if is_element and parameter.attributes.endswith("/"):
        return element_value("", schema.types), parameter.end
    types = scan.catalog.types(tool, key)
    if 'string="true"' in parameter.attributes:
        types = {"string"}
    elif (declared := schema.types) & CONTAINERS:
        nested = ElementReader(scan.text, parameter.end)
        if nested.holds_elements(declared):
            return nested.read_nested(parameter.tag, schema), nested.position
    closed, end = _closing_tag(scan.text, parameter)
    text = unwrapped(scan.text[parameter.end : closed])
    if is_element and not text.strip():
        return element_value(text, schema.types), end
    return typed(text, types), end


def _closing_tag(text: str, parameter: _Parameter) -> tuple[int, int]:
    if "DSML" in parameter.tag and parameter.key != parameter.tag:
        found = _DSML_PARAMETER_END.search(text, parameter.end)
        start, end = found.span() if found else (-1, -1)
    else:
        start = text.find(f"</{parameter.tag}>", parameter.end)
        end = start + len(f"</{parameter.tag}>")
    if start < 0 or _NEXT_PARAMETER.search(text, parameter.end, start):
        raise CutOff(f"the parameter {quoted(parameter.key)}", parameter.start)
    return start, end


def _close(scan: Scan, name: str, offset: int, position: int) -> int:
    if closer := _CLOSER.match(scan.text, position):
        following = skip_blank(scan.text, closer.end())
        stray = _parameter_at(scan.text, following)
        if stray and (stray.key != stray.tag or stray.key in scan.catalog.parameters(name)):
            raise SyntaxFault(
                f"the parameter {quoted(stray.key)} is left over after the call", following
            )
        return closer.end()
    if scan.text.find(">", position) < 0:
        raise CutOff("this call", offset)
    found = quoted(scan.text[position : position + 20])
    raise SyntaxFault(f"expected a parameter or a closing tag, found {found}", position)


def _read_function(scan: Scan, opening: re.Match[str]) -> int:
    _, name, attributes = opening.groups()
    if not _HARMLESS_ATTRIBUTES.fullmatch(attributes):
        raise SyntaxFault("the arguments are inside the opening tag", opening.start(3))
    if opening[0].endswith("/>"):
        call = CallNode(name.removesuffix("/"), opening.start())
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
        raise SyntaxFault("this call names no tool", opening.start())
    return end


def _read_tool_element(scan: Scan, opening: re.Match[str]) -> int:
    if not scan.catalog.knows(opening[1]):
        return opening.end()
    return read_body(scan, opening[1], opening.start(), opening.end())


def _refuse_unfinished(scan: Scan, opening: re.Match[str]) -> int:
    raise CutOff("this tag", opening.start())


READERS = (
    FormatReader(_OPEN_FUNCTION, _read_open_function, ("<function",)),
    FormatReader(_FUNCTION, _read_function, ("<",)),
    FormatReader(_UNFINISHED, _refuse_unfinished, ("<",)),
    FormatReader(_INVOKE, _read_invoke, ("<invoke>",)),
    FormatReader(_TOOL_ELEMENT, _read_tool_element, ("<",)),
)
