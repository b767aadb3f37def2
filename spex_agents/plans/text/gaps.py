"""Signs that a plan has one more step than the readers found."""

import re
from bisect import bisect_left
from itertools import pairwise

from spex_agents.plans.syntax.nodes import (
    NAME_START,
    TOOL_NAME,
    CutOff,
    SyntaxFault,
    quoted,
    unescape_name,
)
from spex_agents.plans.text.calls import is_math
from spex_agents.plans.text.scan import Item, Scan

_NAMED = re.compile(
    r"[ \t`*]*+(?P<verb>(?:[^\n]{0,80}?\b)?(?i:call|run|invoke|execute) (?:the )?[`*]*+)?"
    rf"(?P<name>{TOOL_NAME})[`*]*+(?:(?P<alone>[ \t]*+\Z)"
    r"|(?P<arguments>(?::?[ \t]++(?:with )?|\[)(?:\w++=|--\w))|)"
)
_UNREAD_CALL = re.compile(rf"{NAME_START}({TOOL_NAME})(?:\((?!e?s\))|( )\((?:\w++=|[\"']))")
_BEGUN_CALL = re.compile(rf"[ \t]*+`?(?P<target>\w++ ?= ?)?(?P<name>{TOOL_NAME})?\s*+")
_BLOCK_FENCE = re.compile(r"[`~]++[\w+-]*+[ \r]*+\n")


def refuse_gaps(scan: Scan) -> None:
    """For a text that has steps. In one without any, the same signs are only prose."""
    if scan.suspicion:
        raise scan.suspicion
    _refuse_open_ending(scan)
    if scan.items:
        _refuse_unread_items(scan)


def _refuse_open_ending(scan: Scan) -> None:
    text, fence = scan.text, scan.open_fence
    if fence is not None and scan.last_call > fence and _BLOCK_FENCE.match(text, fence):
        raise CutOff("this code fence", fence)
    if (content := text.rstrip()).endswith(("),", "},")):
        raise SyntaxFault("the output is cut off: nothing follows this comma", len(content) - 1)
    if (line := text.rfind("\n", scan.last_call) + 1) and scan.item_end < line:
        _refuse_begun_call(scan, line, is_item=False)


def _refuse_begun_call(scan: Scan, start: int, *, is_item: bool) -> None:
    """The text ends where a call was about to be, as in `total =` or `send_mai`."""
    begun = _BEGUN_CALL.fullmatch(scan.text, start)
    if not begun:
        return
    name, has_target = begun["name"], bool(begun["target"])
    if name:
        is_value = any(name in statement.targets for statement in scan.statements)
        is_code = has_target or ("_" in name and not name.isupper())
        is_cut = scan.catalog.knows(name) or (is_code and not is_value)
    else:
        is_cut = is_item or has_target
    if is_cut:
        raise SyntaxFault("the output is cut off: this step has no call", start)


def _refuse_unread_items(scan: Scan) -> None:
    """In a list of calls, an item that tries to be a call has to be one."""
    calling = [statement for statement in scan.statements if statement.calls]
    offsets = sorted(statement.offset for statement in calling)
    called = {call.name for statement in calling for call in statement.calls}

    def has_call(start: int, end: int) -> bool:
        return bisect_left(offsets, start) < bisect_left(offsets, end)

    # An item reaches to the next one, but text after the last item is no part of its list.
    plans = {item.series for item in scan.items if has_call(item.start, item.end)}
    plans |= {
        item.series
        for item, following in pairwise(scan.items)
        if item.series == following.series and has_call(item.start, following.start)
    }
    ends = [item.start for item in scan.items[1:]] + [len(scan.text)]
    for item, end in zip(scan.items, ends, strict=True):
        if has_call(item.start, end):
            continue
        _refuse_name(scan, item, called, in_plan=item.series in plans)
        if item.series in plans:
            _refuse_unread_call(scan, item)
            _refuse_begun_call(scan, item.start, is_item=True)


def _refuse_name(scan: Scan, item: Item, called: set[str], *, in_plan: bool) -> None:
    named = _NAMED.match(scan.text, item.start, item.end)
    if not named:
        return
    name = unescape_name(named["name"])
    is_tool = scan.catalog.knows(name) or (in_plan and "_" in name)
    is_meant = item.is_numbered and (named["alone"] is not None or (in_plan and named["verb"]))
    has_arguments = named["arguments"] and (in_plan or not named["verb"])
    if is_tool and (has_arguments or (is_meant and name not in called)):
        raise SyntaxFault(f"this step names {name} but does not call it", named.start("name"))


def _refuse_unread_call(scan: Scan, item: Item) -> None:
    for call in _UNREAD_CALL.finditer(scan.text, item.start, item.end):
        name = unescape_name(call[1])
        is_aside = call[2] and "_" not in name and not scan.catalog.knows(name)
        if item.is_numbered and not is_aside and not is_math(name):
            raise SyntaxFault(
                f"the call to {quoted(name)} in this step cannot be read", call.start()
            )
