"""Text that means to call a tool in a form that no reader knows. It must not pass for prose."""

import re

from spex_agents.plans.syntax.nodes import NAME_START, TOOL_NAME, SyntaxFault, quoted, unescape_name
from spex_agents.plans.text.scan import FormatReader, Scan

_MARKER = re.compile(r"<(?<!`<)(?!/)[^<>\s]{0,20}?(?i:(?:tool|function)[_▁-]?call)[^<>\n]{0,80}+>")
# As in YAML or broken JSON: a labelled name, and right after it a label for the arguments.
_LABEL_END = r"""(?:\*{1,2}|\\?["'])?[:>]"""
_LABELLED = re.compile(
    rf"(?=[TtAaFfNn])(?<!\w)(?i:(tool|action|function(?=.name))|function|name)(?i:[_ ]name)?"
    rf"""{_LABEL_END}[ *`"'\\]*+({TOOL_NAME})(?:</\w++>)?\W{{1,40}}+"""
    rf"(?i:(?:(?:tool|action)[_ ])?(args|arguments|parameters|params|input)){_LABEL_END}"
)
_WITH_OBJECT = re.compile(
    r"with(?: the)?(?: following)?(?: (?:arguments|args|parameters|input))?:?\s{0,9}+"
    r"(?:`{1,3}(?:json)?\s{0,9}+)?\{"
)
_LAST_NAME = re.compile(rf"{NAME_START}({TOOL_NAME})[`*]*+(?: function| tool)? \Z")
_COMMAND_LINE = re.compile(rf"^[ \t]*+({TOOL_NAME}):? \w++=", re.M)
_QUOTED_NAME = re.compile(
    rf"""["']({TOOL_NAME})["'](?:(\(\s*+\w++=)|\(|,\s*+["']?(?:\(|\w++["']?[=:]))"""
)
_INVISIBLE = "\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff"
_DISGUISED = re.compile(
    rf"(?:[{_INVISIBLE}](?<=\w.)[\w.]{{0,80}}+\(|\uff08(?<=[a-z].)(?=[a-z_]++=))"
)


def _note_marker(scan: Scan, marker: re.Match[str]) -> int:
    cause = f"no call can be read after {quoted(marker[0])}"
    scan.announcement = scan.announcement or SyntaxFault(cause, marker.start())
    return marker.end()


def _refuse_labelled(scan: Scan, labels: re.Match[str]) -> int:
    is_json = labels[3] != "input" and labels[0].endswith('":')
    if labels[1] or is_json or scan.catalog.knows(unescape_name(labels[2])):
        raise unknown_form(labels[2], labels.start())
    return labels.end()


def _note_worded_call(scan: Scan, words: re.Match[str]) -> int:
    """As in `Calling pay with {"to": "A"}`."""
    named = _LAST_NAME.search(scan.line_before(words.start()))
    if named and scan.catalog.knows(name := unescape_name(named[1])):
        scan.announcement = scan.announcement or unknown_form(name, words.start())
    return words.start() + 1


def _refuse_if_tool(scan: Scan, found: re.Match[str]) -> int:
    """The pattern's first group is a name. A second group makes it a call for any name."""
    name = unescape_name(found[1])
    if scan.catalog.knows(name) or found.lastindex == 2:
        raise unknown_form(name, found.start(1))
    return found.start()


def unknown_form(name: str, offset: int) -> SyntaxFault:
    return SyntaxFault(f"the arguments of {quoted(name)} are in no known form", offset)


def _refuse_disguised(scan: Scan, found: re.Match[str]) -> int:
    raise SyntaxFault(f"this call holds the character U+{ord(found[0][0]):04X}", found.start())


READERS = (
    FormatReader(_MARKER, _note_marker, ("<",)),
    FormatReader(_WITH_OBJECT, _note_worded_call, ("{",)),
    FormatReader(_LABELLED, _refuse_labelled, (":", ">")),
    FormatReader(_COMMAND_LINE, _refuse_if_tool, ("=",)),
    FormatReader(_QUOTED_NAME, _refuse_if_tool),
    FormatReader(_DISGUISED, _refuse_disguised, ("(", "\uff08")),
)
