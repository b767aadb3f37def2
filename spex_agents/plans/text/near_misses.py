"""Text that means to call a tool in a form that no reader knows. It must not pass for prose."""

import re

from spex_agents.plans.syntax.nodes import NAME_START, TOOL_NAME, Fault, quoted, unescape_name
from spex_agents.plans.text.scan import Reader, Scan

_MARKER = re.compile(r"<(?<!`<)(?!/)[^<>\s]{0,20}?(?i:(?:tool|function)[_▁-]?call)[^<>\n]{0,80}+>")
# As in YAML or broken JSON: a labelled name, and right after it a label for the arguments.
_LABEL_END = r"""(?:\*{1,2}|\\?["'])?[:>]"""
_LABELLED = re.compile(
    rf"(?<!\w)(?i:(tool|action|function(?=.name))|function|name)(?i:[_ ]name)?{_LABEL_END}"
    rf"""[ *`"'\\]*+({TOOL_NAME})(?:</\w++>)?\W{{1,40}}+"""
    rf"(?i:(?:(?:tool|action)[_ ])?(args|arguments|parameters|params|input)){_LABEL_END}"
)
_WITH_OBJECT = re.compile(
    r"with(?: the)?(?: following)?(?: (?:arguments|args|parameters|input))?:?\s{0,9}+"
    r"(?:`{1,3}(?:json)?\s{0,9}+)?\{"
)
_LAST_NAME = re.compile(rf"{NAME_START}({TOOL_NAME})[`*]*+(?: function| tool)? \Z")
_COMMAND_LINE = re.compile(rf"^[ \t]*+({TOOL_NAME}):? \w++=", re.M)
_INVISIBLE = "\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff"
_DISGUISED = re.compile(
    rf"(?:[{_INVISIBLE}](?<=\w.)[\w.]{{0,80}}+\(|\uff08(?<=[a-z].)(?=[a-z_]++=))"
)


def _note_marker(scan: Scan, marker: re.Match[str]) -> int:
    cause = f"no call can be read after {quoted(marker[0])}"
    scan.announcement = scan.announcement or Fault(cause, marker.start())
    return marker.end()


def _refuse_labelled(scan: Scan, labels: re.Match[str]) -> int:
    is_json = labels[3] != "input" and labels[0].endswith('":')
    if labels[1] or is_json or scan.catalog.knows(unescape_name(labels[2])):
        raise _unknown_form(labels[2], labels.start())
    return labels.end()


def _note_worded_call(scan: Scan, words: re.Match[str]) -> int:
    """As in `Calling pay with {"to": "A"}`."""
    named = _LAST_NAME.search(scan.line_before(words.start()))
    if named and scan.catalog.knows(name := unescape_name(named[1])):
        scan.announcement = scan.announcement or _unknown_form(name, words.start())
    return words.start() + 1


def _refuse_command_line(scan: Scan, line: re.Match[str]) -> int:
    if scan.catalog.knows(name := unescape_name(line[1])):
        raise _unknown_form(name, line.start(1))
    return line.start()


def _unknown_form(name: str, offset: int) -> Fault:
    return Fault(f"the arguments of {quoted(name)} are in no known form", offset)


def _refuse_disguised(scan: Scan, found: re.Match[str]) -> int:
    raise Fault(f"this call holds the character U+{ord(found[0][0]):04X}", found.start())


READERS = (
    Reader(_MARKER, _note_marker, ("<",)),
    Reader(_WITH_OBJECT, _note_worded_call, ("{",)),
    Reader(_LABELLED, _refuse_labelled, (":", ">")),
    Reader(_COMMAND_LINE, _refuse_command_line, ("=",)),
    Reader(_DISGUISED, _refuse_disguised, ("(", "\uff08")),
)
