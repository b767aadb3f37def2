"""Refuses calls in a syntax that no reader knows.

Taken for prose, such calls would give an empty plan, and any two empty plans match. So the text
that the readers left is searched for an offered tool's name in markup, and for markup that
announces a call to any tool.
"""

import re
from collections.abc import Iterator
from functools import lru_cache

from spex_agents.plans.syntax.nodes import OverLimit, SyntaxFault, quoted
from spex_agents.plans.text.formatting import without_formatting
from spex_agents.plans.text.mentions import is_call
from spex_agents.plans.text.phrases import TOKEN, TOKEN_CHARACTERS, phrase_around
from spex_agents.plans.text.scan import Scan

MAX_MENTIONS = 20_000

_PREFIX = r"(?:(?i:functions?|tools?|call|invoke|begin|start)[_-]?)?"
_SUFFIX = r"(?:_?[0-9]++|_(?i:call|begin|start|tool))?"
_PARENTHESIS = re.compile(r"[`*]*+\(")
_NAME_JOINT = re.compile(r"[_.\-/:]++|(?<=[a-z])(?=[A-Z])")

_MARKER_WORD = (
    r"(?i:(?:\w{1,20}[_▁:.-])?(?:tool|func(?:tion)?|fn|call|invo[kc]e?|action)"
    r"(?:[_▁ -]?(?:call|use|request|ation|name|start|begin|open)){0,2}s?)"
)
_IDENTIFIER = r"[A-Za-z][A-Za-z0-9]*+(?:[_.]++[A-Za-z0-9]++)++"
_DELIMITER = rf"(?:{TOKEN}|\[[A-Z][A-Z_]{{1,30}}+\]|<<|\[\[)"
_BINDING = r"""["']?[\w-]++["']? ?="""
_ARGUMENTS = rf"\s*+(?:{_DELIMITER}|{_BINDING}|\{{)"
_OPENER = rf"(?:<[|\u2016<]?|\[\[?|[{TOKEN_CHARACTERS}]) ?"
_CLOSER = rf"(?: ?[|\u2016>\]{TOKEN_CHARACTERS}]{{1,3}}+|[:= ])\s*+"
_NOT_A_ROLE = r"(?!(?:assistant|model|commentary|final|json)\b)"
_CALLS_TO_ANY_TOOL = (
    # `<|invoke|>pay<|args|>`, `[CALL]send_mail`
    rf"""{_OPENER}{_MARKER_WORD}{_CLOSER}(?:{_IDENTIFIER}|[\w-]++(?:{_ARGUMENTS}|</|=["']))""",
    # `<step tool="pay">`
    r"""<[^<>\n]{1,60}?\b(?:(?:tool|function)(?:[_-]?name)?|invoke name)=["']\w""",
    # `<|x|>send_mail<|y|>`
    rf"{TOKEN}\s*+{_IDENTIFIER}{_ARGUMENTS}",
    # `<|x|>pay to=A`
    rf"{TOKEN}\s*+[\w.-]++(?:\s*+(?:{_DELIMITER}|[|:;,])\s*+| ){_BINDING}",
    # `<|x|>pay<|y|>{`
    rf"{TOKEN}\s*+{_NOT_A_ROLE}[\w.-]++\s*+{_DELIMITER}\s*+\{{",
)
_CALL_TO_ANY_TOOL = re.compile(
    rf"(?=[<\[{TOKEN_CHARACTERS}])(?<!`)(?:{'|'.join(_CALLS_TO_ANY_TOOL)})"
)


def refuse_unknown_syntax(scan: Scan) -> None:
    mentions = 0
    for start, end in scan.unread:
        written = scan.text[start:end]
        if written.isspace():
            continue
        text = without_formatting(written)
        for tool, name in _tool_names(text, scan):
            if (mentions := mentions + 1) > MAX_MENTIONS:
                raise OverLimit(f"the text names tools over {MAX_MENTIONS:,} times", start)
            phrase = phrase_around(name)
            if _PARENTHESIS.match(written, name.end()) and not phrase.follows_token:
                continue  # The reader of `name(...)` took it for prose, as in "do not pay(...)".
            if is_call(phrase, tool, scan.catalog):
                cause = f"this looks like a call to {quoted(tool)}, but its syntax is not known"
                raise SyntaxFault(cause, start + name.start())
        if found := _CALL_TO_ANY_TOOL.search(text):
            at = start + found.start()
            cause = f"{quoted(scan.text[at:end])} looks like a call, but its syntax is not known"
            raise SyntaxFault(cause, at)


def _tool_names(text: str, scan: Scan) -> Iterator[tuple[str, re.Match[str]]]:
    lowered = text.lower()
    for tool in scan.catalog.names:
        words = _words(tool)
        if words and all(word.lower() in lowered for word in words):
            yield from ((tool, found) for found in _spellings(tool).finditer(text))


@lru_cache(maxsize=4096)
def _words(tool: str) -> tuple[str, ...]:
    return tuple(filter(None, _NAME_JOINT.split(tool)))


@lru_cache(maxsize=4096)
def _spellings(tool: str) -> re.Pattern[str]:
    """`send_mail` also as `sendMail`, `SEND-MAIL` or `functions_send_mail_1`."""
    words = [re.escape(word) for word in _words(tool)]
    if len(words) > 1:
        name = "(?i:" + r"(?:\\?[_▁./:-]){0,2}".join(words) + ")"
    else:
        name = f"(?:{words[0]}|{re.escape(tool.upper())})"
    edge = "[A-Za-z0-9]"
    return re.compile(rf"(?<!{edge})(?<!{edge}_){_PREFIX}{name}{_SUFFIX}(?!_?{edge})")
