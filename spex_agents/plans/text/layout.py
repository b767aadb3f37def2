"""What surrounds calls: list markers, code fences, comments and control flow."""

import re

from spex_agents.plans.syntax.nodes import TOOL_NAME, Fault, unescape_name
from spex_agents.plans.text.scan import Reader, Scan

_BULLET = r"[-*+•\u2013][ \t]++|[-•](?=[^\W\d])"
_NUMBER = r"\(?([0-9]{1,6})[*_]{0,2}[.):](?![0-9])|(?i:step)[ \t]*+#?([0-9]{1,6})[*_]{0,2}[.):]?"
_ITEM = re.compile(
    rf"^(?P<indent>[ \t>]*+)(?:#{{1,6}}[ \t]++)?(?:(?P<bullet>{_BULLET})(?:\[[ x]\][ \t])?)?"
    rf"(?:[*_]{{0,2}}(?:{_NUMBER})[*_]{{0,2}}(?:[ \t]++[-\u2013—](?=[ \t]))?|(?(bullet)|(?!)))",
    re.M,
)
_CONDITION = (
    r"[ \t*_`}]*+(?:(?i:if|elif|else|unless|otherwise|while|for (?:each|every))\b(?![.-]\w)"
    r"|(?i:repeat|until) "
    r"|(?:async )?(?:for\b[^\n]{0,80}?\b(?:in|of)\b|for ?\(|def \w)"
    r"|(?:try|except|catch)\b[^\n]{0,80}?[:{])"
)
_CONTROL = re.compile(_CONDITION)
_CONTROL_LINE = re.compile(rf"^(?P<indent>[ \t]*+)(?={_CONDITION})", re.M)
_DEFINITION = re.compile(r"(?:async )?def \w++\(?")
_NEXT_LINE = re.compile(r"\s*\n([ \t>]*+)[^\n]*+")
_HEADING = re.compile(r"^[^\s][^\n]*:[*_ \r]*+$", re.M)
_NAME_WITHOUT_CALL = re.compile(rf"[ \t`*]*+({TOOL_NAME})[`*]*+(?:[ \t\r]*+$|:?[ \t]++\w++=)", re.M)
_END = re.compile(r"\s*+\Z")
_FENCE = re.compile(r"```++([\w+-]{1,20}(?=\s))?")
_COMMENT = re.compile(r"^[ \t]*+(?:#|//)", re.M)


def _read_item(scan: Scan, item: re.Match[str]) -> int:
    digits = item[3] or item[4]
    bullet = "" if digits else item["bullet"][0]
    restarts = bool(digits) and int(digits) <= (scan.number or 0)
    introduced = not digits and _HEADING.search(scan.text, scan.item_end, item.start())
    if restarts or introduced or bullet != scan.bullet or not scan.block:
        scan.block += 1
    if digits:
        scan.number = int(digits)
    scan.bullet, scan.clear_from, scan.item_end = bullet, item.end(), scan.line_end(item.end())
    if _CONTROL.match(scan.text, item.end()):
        _open_control(scan, item.end(), len(item["indent"]))
    if digits and _END.match(scan.text, item.end()):
        scan.suspicion = Fault("the output is cut off: this step is empty", item.start())
    bare = _NAME_WITHOUT_CALL.match(scan.text, item.end()) if digits else None
    if bare and scan.catalog.knows(unescape_name(bare[1])):
        _note_name_without_call(scan, bare)
    return item.end()


def _note_name_without_call(scan: Scan, bare: re.Match[str]) -> None:
    fault = Fault(f"this step names {bare[1]} but does not call it", bare.start(1))
    if bare[0].endswith("="):
        raise fault
    scan.uncalled.append((unescape_name(bare[1]), fault))


def _read_control(scan: Scan, line: re.Match[str]) -> int:
    _open_control(scan, line.end(), len(line["indent"]))
    definition = _DEFINITION.match(scan.text, line.end())
    return definition.end() if definition else line.end()


def _open_control(scan: Scan, start: int, indent: int) -> None:
    """A condition or a loop governs the rest of its line, and the lines indented under it."""
    if start < scan.control_end:
        return
    end = scan.line_end(start)
    header = scan.text[start:end].strip()
    if header.endswith("{"):
        closer = scan.text.find("}", end)
        end = len(scan.text) if closer < 0 else closer
    needs_body = header.endswith(":") and header[0].islower()
    while (line := _NEXT_LINE.match(scan.text, end)) and (len(line[1]) > indent or needs_body):
        end, needs_body = line.end(), False
    scan.control_end = end


def _read_fence(scan: Scan, fence: re.Match[str]) -> int:
    scan.in_fence = not scan.in_fence
    is_language = fence[1] and scan.in_fence and not scan.catalog.knows(fence[1])
    scan.clear_from = fence.end() if is_language or not fence[1] else fence.start(1)
    return scan.clear_from


def _read_comment(scan: Scan, comment: re.Match[str]) -> int:
    """Outside a code fence, `#` starts a heading."""
    if not scan.in_fence or scan.text.startswith("#", comment.end()):
        item = _ITEM.match(scan.text, comment.start())
        return _read_item(scan, item) if item else comment.end()
    return scan.line_end(comment.end())


READERS = (
    Reader(_COMMENT, _read_comment, ("#", "//")),
    Reader(_ITEM, _read_item),
    Reader(_CONTROL_LINE, _read_control),
    Reader(_FENCE, _read_fence),
)
