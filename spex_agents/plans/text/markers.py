"""The tags and tokens with which open models announce a call.

A new model usually needs only its token added to `_CALL` or `_SECTION`.
"""

import re

from spex_agents.plans.syntax.gemma import GemmaParser
from spex_agents.plans.syntax.nodes import (
    TOOL_NAME,
    CallNode,
    CutOff,
    SyntaxFault,
    quoted,
    unescape_name,
)
from spex_agents.plans.text import kimi, xml
from spex_agents.plans.text.brackets import add_call, read_arguments, refuse_leftover, statements_in
from spex_agents.plans.text.scan import FormatReader, Scan

_BAR = r"(?: ?[|\uff5c] ?)"
_JOIN = "[_▁]"
_CALL = "|".join(
    (
        rf"<{xml.PREFIX}(?i:(?:longcat_)?tool[_-]?call|function_?call|tool_use)>",
        rf"<{_BAR}tool{_JOIN}call{_JOIN}(?:begin|start){_BAR}>",  # DeepSeek, Kimi, LFM
        r"<\|tool_calls?\|?>|<start_function_call>",  # Granite, Phi, Gemma
        r"<\|python_(?:tag|start)\|>",  # Llama
        r"\[TOOL_(?:CALLS|REQUEST)\]",  # Mistral
        r"<\|START_ACTION\|>|<\|action_start\|>\s*+<\|plugin\|>",  # Command, InternLM
    )
)
_SECTION_TAG = rf"(?:{xml.PREFIX}(?:tool|function)_calls|{xml.DSML}(?:tool|function)?_?calls ?)>"
_SECTION_TOKEN = rf"<{_BAR}tool{_JOIN}(?:calls{_JOIN}(?:section_)?|call_section_)"
_SECTION = rf"<{_SECTION_TAG}|{_SECTION_TOKEN}begin{_BAR}>"
_SECTION_END = re.compile(rf"< ?/{_SECTION_TAG}|{_SECTION_TOKEN}end{_BAR}>")
_OPENER = re.compile(rf"(?<!`)(?:{_CALL}|({_SECTION}))")
_SEPARATOR = rf"<{_BAR}tool{_JOIN}sep{_BAR}>"
_FENCE = r"\s*+(?:```\w*+\s*+)?"
_PAYLOAD = re.compile(_FENCE)
_KIMI_ARGUMENTS = rf"<{_BAR}tool_call_argument_begin{_BAR}>"
_NAME = re.compile(
    rf"(?:function ?{_SEPARATOR}\s*+(?!\{{)|call:)?({TOOL_NAME})(?!\()(?P<index>:[0-9]++)?\s*+"
    rf"(?:\[CALL_ID\] ?\w++ ?)?(?:\[ARGS\]|{_SEPARATOR}|(?P<kimi>{_KIMI_ARGUMENTS}))?{_FENCE}"
)
_GEMMA_NAME = re.compile(rf"call: ?({TOOL_NAME}(?::{TOOL_NAME}){{0,7}}+)\s*+(?=[({{])")
_NO_ARGUMENTS = re.compile(rf"<{_BAR}tool{_JOIN}call{_JOIN}end{_BAR}>")
_NEXT_VALUE = re.compile(rf"[\s,;]*+(?=\{{|{TOOL_NAME}\()")
_HARMONY = re.compile(
    rf"\bto=({TOOL_NAME})((?:<\|(?:channel|constrain)\|>|[\w ]){{0,60}}+)<\|message\|>"
)
_BARE_HARMONY = re.compile(
    r"\bto=(functions\.[\w.-]{1,200}+) ?(?:commentary ?)?(?:json|code)?(?=\{)"
)
_HARMONY_UNFINISHED = re.compile(
    r"(?:<\|channel\|> ?\w++|<\|start\|> ?assistant) to=(?![^\n]{1,300}?<\|message\|>)"
)
_UNFINISHED = re.compile(rf"(?:<{_BAR}?(?:tool|function)|\[TOOL|<{xml.DSML})[\w▁]{{0,30}}+\s*+\Z")


def _read_opener(scan: Scan, opener: re.Match[str]) -> int:
    text, offset = scan.text, opener.start()
    if opener[1]:
        scan.start_section(opener)
    payload = _PAYLOAD.match(text, opener.end())
    start = payload.end() if payload else opener.end()
    if start == len(text):
        raise CutOff(opener[0], offset)
    if (
        _OPENER.match(text, start)
        or _SECTION_END.match(text, start)
        or xml.starts_call(text, start)
    ):
        return scan.account_for(offset, start)
    if (end := xml.read_named_by_element(scan, start)) is not None:
        return end
    if named := _GEMMA_NAME.match(text, start):
        return _read_gemma(scan, named)
    if named := _NAME.match(text, start):
        return _read_named(scan, named)
    return _read_values(scan, start)


def _read_gemma(scan: Scan, named: re.Match[str]) -> int:
    is_spaced = scan.text.endswith("> ", 0, named.start())
    parser, start = GemmaParser(scan.text, is_spaced=is_spaced), named.end()
    if scan.text.startswith("(", start):
        call = parser.read_call(named[1], named.start(), start + 1)
    else:
        call = CallNode(unescape_name(named[1]), named.start(), parser.read(start))
    return add_call(scan, call, parser.position)


def _read_named(scan: Scan, named: re.Match[str]) -> int:
    name, text, start = unescape_name(named[1]), scan.text, named.end()
    if start == len(text):
        raise CutOff("this call", named.start())
    if named["kimi"] and not (named["index"] and name.startswith("functions.")):
        name = kimi.tool_in_call_id(name, scan.catalog, named.start())
    if _NO_ARGUMENTS.match(text, start):
        return scan.add_marked(statements_in(scan, {"tool": name}, named.start()), start)
    if text.startswith("<", start):
        return xml.read_body(scan, name, named.start(), start)
    if not text.startswith(("{", '"'), start):
        raise SyntaxFault(
            f"expected a call, found {quoted(text[named.start() : start + 20])}", start
        )
    return read_arguments(scan, name, named.start(), start)


def _read_values(scan: Scan, start: int) -> int:
    while True:
        value, end = scan.value_at(start)
        scan.add_marked(statements_in(scan, value, start, required=True), end)
        following = _NEXT_VALUE.match(scan.text, end)
        if not following:
            refuse_leftover(scan.text, end)
            return end
        start = following.end()


def _read_harmony(scan: Scan, header: re.Match[str]) -> int:
    return read_arguments(scan, header[1], header.start(), header.end())


def _refuse_unfinished(scan: Scan, opener: re.Match[str]) -> int:
    raise CutOff("this marker", opener.start())


READERS = (
    FormatReader(_OPENER, _read_opener, ("<", "[TOOL_")),
    FormatReader(_SECTION_END, Scan.end_section, ("<",)),
    FormatReader(_HARMONY, _read_harmony, ("<|message|>",)),
    FormatReader(_BARE_HARMONY, _read_harmony, ("to=functions.",)),
    FormatReader(_HARMONY_UNFINISHED, _refuse_unfinished, ("<", "[TOOL")),
    FormatReader(_UNFINISHED, _refuse_unfinished, ("<", "[TOOL")),
)
