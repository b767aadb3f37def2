"""Lists and objects in text: `[pay(...), log(...)]`, JSON plans, and a name before its JSON."""

import re
from typing import Any

from spex_agents.plans.syntax.literals import FUSED
from spex_agents.plans.syntax.nodes import (
    NAME_START,
    TOOL_NAME,
    CallNode,
    CutOff,
    OverLimit,
    SyntaxFault,
    unescape_name,
)
from spex_agents.plans.text import data
from spex_agents.plans.text.calls import CALL, Weight, add_written, weigh
from spex_agents.plans.text.near_misses import unknown_form
from spex_agents.plans.text.scan import CONTROL_FLOW, FormatReader, Scan, Statement, statement_of

_OBJECT = r"""\{\s*+(?:["'“]|\w++\s*+:|\Z)"""
_LIST_OF_CALLS = re.compile(rf"""\[\s*+(["']?)(?={TOOL_NAME}\()""")
_PAIR = rf"""[\[(]\s*+["']{TOOL_NAME}["'],\s*+(?=\{{)"""
_DATA = re.compile(rf"(?=[\[({{])(?:\[\s*+)?(?:{_OBJECT}|{_PAIR})")
_NAMED_OBJECT = re.compile(
    rf"{NAME_START}({TOOL_NAME})[`*]{{0,2}}:?[ \t\r]*+\n?(?:```(?:json)?\s*+)?(?={_OBJECT}|\{{\}})"
)
_PLAN_KEYS = "|".join((*data.TOOL_KEYS, *data.ARGUMENT_KEYS[:4], *data.CALL_KEYS, "steps", "role"))
_PLAN_KEY = re.compile(rf"""[{{,]\s*+["'“]?(?:{_PLAN_KEYS}|action_input|choices)["'”]?\s*+:""")
_NAME_KEY = re.compile(rf"""\b(?:name|action)["'”]?\s*+:\s*+["'“]({TOOL_NAME})""")
_PAIR_NAME = re.compile(rf"""[\[(\s]++["']({TOOL_NAME})""")
_ANOTHER_OBJECT = re.compile(r"[\s,]*+(?=\{)")
_LEFTOVER = re.compile(r"""\s*+([\]}]|,(?=\s*+["']))""")
_COMPREHENSION = re.compile(r"(?:for|if)\b")
_LOOK_AHEAD = 200


def statements_in(scan: Scan, value: Any, start: int, *, required: bool = False) -> list[Statement]:
    return data.DataReader(scan.catalog, scan.read_string, start).read(value, required=required)


def read_arguments(scan: Scan, name: str, offset: int, start: int) -> int:
    """Record a call to `name`, whose argument object must be at `start`."""
    arguments, end = scan.value_at(start)
    if isinstance(arguments, str):  # Encoded twice.
        call = {"name": name, "arguments": arguments}
        return scan.add_marked(statements_in(scan, call, offset, required=True), end)
    if not isinstance(arguments, dict):
        raise SyntaxFault(f"the arguments of {name} are not an object", start)
    return add_call(scan, CallNode(name, offset, arguments), end)


def add_call(scan: Scan, call: CallNode, end: int) -> int:
    """Record a call whose arguments reach to `end`, unless more arguments follow."""
    if fused := _ANOTHER_OBJECT.match(scan.text, end):
        raise SyntaxFault(FUSED, fused.end())
    refuse_leftover(scan.text, end)
    return scan.add_marked([statement_of(call)], end)


def refuse_leftover(text: str, end: int) -> None:
    """Stray punctuation means that a bracket closed too early, and left arguments outside."""
    if leftover := _LEFTOVER.match(text, end):
        raise SyntaxFault(f"{leftover[1]!r} is left over after the call", leftover.start(1))


def read_leading_list(scan: Scan, start: int) -> int:
    """Many outputs are one list of calls. Read first, it spares every reader a search of it."""
    opening = _LIST_OF_CALLS.match(scan.text, start)
    return _read_list_of_calls(scan, opening) if opening else start


def _read_list_of_calls(scan: Scan, opening: re.Match[str]) -> int:
    start, first = opening.start(), CALL.match(scan.text, opening.end())
    if not first or weigh(scan, first) is not Weight.STEP:
        return start + 1
    try:
        value, end = scan.value_at(start)
    except SyntaxFault as fault:
        if opening[1] and not isinstance(fault, CutOff | OverLimit):
            return opening.end()  # Quotes inside quotes: each call is still read, or refused.
        if _COMPREHENSION.match(scan.text, fault.offset):
            raise SyntaxFault(CONTROL_FLOW, fault.offset) from None
        raise
    return add_written(scan, statements_in(scan, value, start, required=True), start, end)


def _read_data(scan: Scan, opening: re.Match[str]) -> int:
    start = opening.start()
    try:
        value, end = scan.value_at(start)
    except SyntaxFault as fault:
        if isinstance(fault, OverLimit) or _looks_like_a_plan(scan, start, fault):
            raise
        return start + 1
    statements = statements_in(scan, value, start)
    return add_written(scan, statements, start, end) if statements else end


def _looks_like_a_plan(scan: Scan, start: int, fault: SyntaxFault) -> bool:
    is_cut_off = isinstance(fault, CutOff)
    end = scan.parser.position + _LOOK_AHEAD
    if _PLAN_KEY.search(scan.text, start, end):
        return True
    if is_cut_off and (scan.statements or not scan.text[:start].strip()):
        return True
    if (pair := _PAIR_NAME.match(scan.text, start)) and scan.catalog.knows(pair[1]):
        return True
    names = _NAME_KEY.finditer(scan.text, start, end)
    return any(is_cut_off or scan.catalog.knows(unescape_name(name[1])) for name in names)


def _read_named_object(scan: Scan, named: re.Match[str]) -> int:
    name, start = unescape_name(named[1]), named.start()
    if not scan.leads(start) and not (scan.catalog.knows(name) and "\n" not in named[0]):
        if scan.catalog.knows(tool := name.partition(".")[2]):  # As in "I will now.pay {...}".
            raise unknown_form(tool, start)
        return named.end(1)
    is_label = name in data.CALL_KEYS or name in data.ARGUMENT_KEYS or name in ("json", "assistant")
    is_name = name[0].islower() and ("_" in name or ":" not in named[0] or scan.is_listed(start))
    if not scan.catalog.knows(name) and (is_label or not is_name or _names_a_tool(scan, named)):
        return named.end(1)
    end = read_arguments(scan, name, start, named.end())
    scan.statements[-1].numbered = scan.is_listed(start) and not scan.bullet
    return end


def _names_a_tool(scan: Scan, named: re.Match[str]) -> bool:
    """Whether the word is only a label before a JSON plan, or before no JSON at all."""
    try:
        value, _ = scan.value_at(named.end())
    except (CutOff, OverLimit):
        raise
    except SyntaxFault:
        return not scan.is_listed(named.start())
    is_code = not scan.text.startswith(("{}", '{"', "{'"), named.end()) and "_" not in named[1]
    return is_code or bool(statements_in(scan, value, named.end()))


READERS = (
    FormatReader(_LIST_OF_CALLS, _read_list_of_calls),
    FormatReader(_DATA, _read_data, ("{",)),
    FormatReader(_NAMED_OBJECT, _read_named_object, ("{",)),
)
