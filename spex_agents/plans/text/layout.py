"""What surrounds calls: list markers, code fences, comments and control flow."""

import re

from spex_agents.plans.text.scan import FormatReader, Item, Scan

_BULLET = r"[-*+•\u2013][ \t]++|[-•](?=[^\W\d])"
_NUMBER = (
    r"(?:(?P<word>(?i:step)[ \t]*+#?|#)|[(\[])?(?P<number>[0-9]{1,6}+)[*_]{0,2}"
    r"(?:[.):\]](?![0-9])|\ufe0f?\u20e3|(?= [-\u2013—] [^\W\d])|(?(word)[.):]?|(?!)))"
)
_ITEM = re.compile(
    rf"^(?P<indent>[ \t>]*+)(?:#{{1,6}}[ \t]++)?(?:(?P<bullet>{_BULLET})(?:\[[ x]\][ \t])?)?"
    rf"(?:[*_]{{0,2}}{_NUMBER}[*_]{{0,2}}(?:[ \t]++[-\u2013—](?=[ \t]))?|(?(bullet)|(?!)))",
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
_FENCE = re.compile(r"(?:```++|~~~++)([\w+-]{1,20}(?=\s))?")
_COMMENT = re.compile(r"^[ \t]*+(#|//|/\*)", re.M)


def _read_item(scan: Scan, item: re.Match[str]) -> int:
    digits = item["number"]
    bullet = "" if digits else item["bullet"][0]
    restarts = bool(digits) and int(digits) <= (scan.number or 0)
    introduced = not digits and _HEADING.search(scan.text, scan.item_end, item.start())
    if restarts or introduced or bullet != scan.bullet or not scan.block:
        scan.block += 1
    if digits:
        if restarts or scan.number is None:
            scan.numbered_series = scan.block
        scan.number = int(digits)
    scan.bullet, scan.clear_from = bullet, item.end()
    series = scan.numbered_series if digits else scan.block
    scan.items.append(Item(item.end(), scan.line_end(item.end()), series, bool(digits)))
    if _CONTROL.match(scan.text, item.end()):
        _open_control(scan, item.end(), len(item["indent"]))
    return item.end()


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
    opens = scan.open_fence is None
    scan.open_fence = fence.start() if opens else None
    is_language = fence[1] and opens and not scan.catalog.knows(fence[1])
    scan.clear_from = fence.end() if is_language or not fence[1] else fence.start(1)
    return scan.clear_from


def _read_comment(scan: Scan, comment: re.Match[str]) -> int:
    text, mark, start = scan.text, comment[1], comment.end()
    in_code = scan.open_fence is not None
    if mark == "/*":
        end = text.find("*/", start) if in_code else start
        scan.spend(start, len(text) if end < 0 else end)
        return max(start, end)
    if mark == "//" or (in_code and not text.startswith("#", start)):
        return scan.line_end(start)
    item = _ITEM.match(text, comment.start())  # A heading.
    return _read_item(scan, item) if item else start


READERS = (
    FormatReader(_COMMENT, _read_comment, ("#", "//", "/*")),
    FormatReader(_ITEM, _read_item),
    FormatReader(_CONTROL_LINE, _read_control),
    FormatReader(_FENCE, _read_fence, ("```", "~~~")),
)
