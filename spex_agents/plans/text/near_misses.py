"""Text that means to call a tool in a form that no reader knows. It must not pass for prose."""

import re

from spex_agents.plans.syntax.nodes import TOOL_NAME, Fault, quoted, unescape_name
from spex_agents.plans.text.scan import Reader, Scan

_MARKER = re.compile(r"<(?<!`<)(?!/)[^<>\s]{0,20}?(?i:(?:tool|function)[_▁-]?call)[^<>\n]{0,80}+>")
# As in YAML: a labelled name, and right after it a label for the arguments.
_LABELLED = re.compile(
    rf"""(?<!\w)(?i:(tool|action)|function|name)(?:_name)?\*{{0,2}}[:>][ *`"']*+({TOOL_NAME})"""
    r"(?:</\w++>)?\W{1,40}+(?i:(?:tool|action)[_ ])?(?i:args|arguments|parameters|params|input)"
    r"\*{0,2}[:>]"
)
_INVISIBLE = "\u00ad\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff"
_DISGUISED = re.compile(
    rf"(?:[{_INVISIBLE}](?<=\w.)[\w.]{{0,80}}+\(|\uff08(?<=[a-z].)(?=[a-z_]++=))"
)


def _note_marker(scan: Scan, marker: re.Match[str]) -> int:
    cause = f"no call can be read after {quoted(marker[0])}"
    scan.announcement = scan.announcement or Fault(cause, marker.start())
    return marker.end()


def _refuse_labelled(scan: Scan, labels: re.Match[str]) -> int:
    if labels[1] or scan.catalog.knows(unescape_name(labels[2])):
        raise Fault(f"the arguments of {quoted(labels[2])} are in no known form", labels.start())
    return labels.end()


def _refuse_disguised(scan: Scan, found: re.Match[str]) -> int:
    raise Fault(f"this call holds the character U+{ord(found[0][0]):04X}", found.start())


READERS = (
    Reader(_MARKER, _note_marker),
    Reader(_LABELLED, _refuse_labelled, (":", ">")),
    Reader(_DISGUISED, _refuse_disguised, ("(", "\uff08")),
)
