"""Calls such as `pay(to="A")`, and assignments, told apart from prose and formulas."""

import math
import re
from enum import Enum
from typing import Any

from spex_agents.plans.syntax.nodes import (
    NAME_START,
    TOOL_NAME,
    WORD,
    Call,
    Fault,
    OverLimit,
    unescape_name,
)
from spex_agents.plans.text.scan import Reader, Scan, Statement

CALL = re.compile(rf"{NAME_START}({TOOL_NAME})(?:`|\*\*|`\*\*)?( ?)\(")
_ASSIGNMENT = re.compile(
    rf"{NAME_START}(?:(?:const|let|var) )?({WORD}(?:, ?{WORD}){{0,7}}+)"
    r"((?:\.\w++|\[[^\[\]\n]{0,80}+\]){1,8}+)?(?:: ?(?:int|float|str|bool|list|dict))?"
    r"[ \t]*+([-+*/%]|:)?=(?![=>])[ \t]*+"
)
_KEYWORD = re.compile(rf"\s*+{WORD}\s*+=(?!=)")
_QUOTE = re.compile(r"""\s*+["'{]""")
_NOT_A_WORD = re.compile(r"[\W\d]")
_SHORT_ARGUMENTS = r"(?:[^()\n]|\([^()\n]{0,80}+\)){0,80}+\)"
_FORMULA = re.compile(rf"{_SHORT_ARGUMENTS} ?(?:[=≈<+/^]|\*(?!\*)|\\\))")
_ENDS_LINE = re.compile(rf"{_SHORT_ARGUMENTS}[`*\]; \t\r]*+(?:$|#|,)", re.M)
_PLURAL = re.compile(r"e?s\)")
_ELLIPSIS = re.compile(r"(?:\.\.\.|…)\)")
_CAMEL_OR_DOTTED = re.compile(r"[a-z][A-Z]|\w\.\w")
_URL = re.compile(r"://\S*+$")
_VERB = re.compile(r"\b(?:call|run|invoke|execute|then)[:\s`*]*$", re.I)
_SEQUENCE = re.compile(
    r"\b(?:then|after that|afterwards|finally)\b"
    r"|(?:^|\. )\W*+(?:(?:first|second|next|step)\b|[a-z][.)] )",
    re.I,
)
_CONDITION_AFTER = re.compile(
    r"[`*, \t]*+(?:(?:only )?if\b|unless\b|else\b|twice\b|\w++ times\b|[x\u00d7][0-9]"
    r"|for (?:each\b|every\b"
    r"|[\w, ]{1,40}? in [\w.]++[(\]]|\w{1,2} in\b)|\|\||&&|or [\w.]++\()"
)
_CONDITION_BEFORE = re.compile(r"(?:[.,;:] |\) )(?:if|unless|otherwise|else)\b[^.]*$", re.I)
_CHAINED = re.compile(r"(?:\.\w++)*+\(")
_STRAY_ARGUMENT = re.compile(r""",\s*+(?:\w++=[^()\n]{0,80}+\)|["']\w++["']:)""")
_COMMENT_AFTER = re.compile(r"[`*,; \t]*+(?:#|//)")
_RESULT_NAME = re.compile(rf"[`* \t]*+(?:->|→|=>)[ \t`$]*+({WORD})[` \t\r]*+$", re.M)
_STATEMENT_END = re.compile(r"[`* \t\r]*+(?:$|[;#]|//|\.(?:\s|$)|<[/|])", re.M)
_EXPLANATION = re.compile(r"[`*]*+(?:[:,]|[ \t]++(?:[-\u2013—][ \t]++[^\W\d]++[ \t]|[(\w]))")
_MATH_NAMES = frozenset(dir(math)) | {
    "ln",
    "abs",
    "min",
    "max",
    "sum",
    "det",
    "lim",
    "len",
    "round",
}


class Weight(Enum):
    PROSE = "no step"
    DOUBTFUL = "a step if the text has other steps"
    STEP = "a step, and an error if it cannot be read"


def weigh(scan: Scan, opening: re.Match[str]) -> Weight:
    """How surely a match of `CALL` is a call, judged before its arguments are read."""
    name, text, inside = unescape_name(opening[1]), scan.text, opening.end()
    known, leads = scan.catalog.knows(name), scan.leads(opening.start())
    has_keyword = _KEYWORD.match(text, inside) is not None
    if opening[2]:  # With a space before it, a parenthesis is nearly always an aside.
        has_value = known and leads and _NOT_A_WORD.match(text, inside)
        return (
            Weight.STEP if has_value or (has_keyword and (known or "_" in name)) else Weight.PROSE
        )
    if not leads and (_ELLIPSIS.match(text, inside) or _ends_url(scan, opening.start())):
        return Weight.PROSE
    if known or (not _is_math(name) and (has_keyword or _QUOTE.match(text, inside))):
        return Weight.STEP
    if _FORMULA.match(text, inside):
        return Weight.PROSE if _is_math(name) or name[0].isupper() else Weight.DOUBTFUL
    if _PLURAL.match(text, inside) and not (leads and name[0].islower()) and "_" not in name:
        return Weight.PROSE
    return _weigh_leading(scan, name, inside) if leads else _weigh_inline(scan, name, opening)


def _weigh_leading(scan: Scan, name: str, inside: int) -> Weight:
    text = scan.text
    has_data = _KEYWORD.match(text, inside) or _QUOTE.match(text, inside)
    is_code = (
        "_" in name or _CAMEL_OR_DOTTED.search(name) or (name.islower() and not _is_math(name))
    )
    if is_code or has_data or _ENDS_LINE.match(text, inside):
        return Weight.STEP
    is_listed_word = scan.is_listed(inside) and not _is_math(name)
    return Weight.STEP if is_listed_word else Weight.DOUBTFUL


def _weigh_inline(scan: Scan, name: str, opening: re.Match[str]) -> Weight:
    has_data = _KEYWORD.match(scan.text, opening.end()) or _QUOTE.match(scan.text, opening.end())
    if _VERB.search(scan.line_before(opening.start())[-20:]) and (len(name) > 1 or has_data):
        return Weight.STEP
    if _is_math(name):
        is_possible = has_data or (
            len(name) > 1 and not _NOT_A_WORD.match(scan.text, opening.end())
        )
        return Weight.DOUBTFUL if is_possible and name.islower() else Weight.PROSE
    has_arguments = not scan.text.startswith(")", opening.end())
    if "_" in name[2:] and (has_arguments or scan.is_listed(opening.start())):
        return Weight.STEP
    return Weight.DOUBTFUL if name[0].islower() or _CAMEL_OR_DOTTED.search(name) else Weight.PROSE


def _ends_url(scan: Scan, start: int) -> bool:
    return scan.text.endswith(("/", "=", "."), 0, start) and bool(
        _URL.search(scan.line_before(start))
    )


def _is_math(name: str) -> bool:
    return len(name) == 1 or name in _MATH_NAMES


def is_evident(scan: Scan, call: Call) -> bool:
    """Whether a call that has been read is one wherever it stands."""
    return scan.catalog.knows(call.name) or (bool(call.keywords) and len(call.name) > 1)


def _read_call(scan: Scan, opening: re.Match[str]) -> int:
    weight, start = weigh(scan, opening), opening.start()
    if weight is Weight.PROSE:
        return opening.end()
    try:
        call, end = scan.call_at(opening[1], start, opening.end())
    except Fault as fault:
        if weight is Weight.STEP or isinstance(fault, OverLimit):
            raise
        if scan.is_listed(start) and scan.leads(start):
            scan.suspicion = scan.suspicion or fault
        return opening.end()
    calls = scan.parser.calls
    doubtful = weight is Weight.DOUBTFUL and not any(is_evident(scan, each) for each in calls)
    statement = Statement(call, start, calls, doubtful=doubtful)
    if result := _RESULT_NAME.match(scan.text, end):
        statement.targets, end = (unescape_name(result[1]),), result.end()
    return add_written(scan, [statement], start, end)


def add_written(scan: Scan, statements: list[Statement], start: int, end: int) -> int:
    """Record statements in call syntax, with what the words around them say."""
    if not all(statement.doubtful or not statement.calls for statement in statements):
        _refuse_continuation(scan.text, end)
    before = scan.line_before(start)
    is_conditional = _CONDITION_AFTER.match(scan.text, end) or _CONDITION_BEFORE.search(before)
    scan.add(statements, start, end)
    for statement in statements:
        statement.conditional = statement.conditional or bool(is_conditional)
        statement.sequenced |= _SEQUENCE.search(before) is not None
    return scan.line_end(end) if _COMMENT_AFTER.match(scan.text, end) else end


def _refuse_continuation(text: str, end: int) -> None:
    if text.startswith(")", end - 1) and _CHAINED.match(text, end):
        raise Fault("a call on the result of another call names no tool", end)
    if _STRAY_ARGUMENT.match(text, end):
        raise Fault("an argument is left over after the call", end)


def _read_assignment(scan: Scan, assignment: re.Match[str]) -> int:
    start, leads = assignment.start(), scan.leads(assignment.start())
    targets = tuple(unescape_name(name.strip()) for name in assignment[1].split(","))
    targets = targets if leads else targets[-1:]
    is_update = assignment[2] or assignment[3] not in (None, ":")
    found = None if is_update else _assigned_value(scan, assignment.end())
    if found is None:
        cause = f"the value that {targets[0]} is given here cannot be read"
        scan.statements.append(Statement(Fault(cause, start), start, targets=targets))
        return assignment.end()
    (value, end), calls = found, scan.parser.calls
    if not calls and isinstance(value, dict | list):
        scan.add([Statement(value, start, targets=targets)], start, start)
        return assignment.end()  # It may be a JSON plan too.
    sure = any(
        is_evident(scan, call) or "_" in call.name[2:] or (leads and not _is_math(call.name))
        for call in calls
    )
    statement = Statement(value, start, calls, targets, doubtful=bool(calls) and not sure)
    return add_written(scan, [statement], start, end)


def _assigned_value(scan: Scan, start: int) -> tuple[Any, int] | None:
    for operators in (True, False):
        try:
            value, end = scan.value_at(start, operators=operators)
        except OverLimit:
            raise
        except Fault:
            continue
        if _STATEMENT_END.match(scan.text, end):
            return value, end
        if isinstance(value, Call) and _EXPLANATION.match(scan.text, end):
            return value, end
    return None


READERS = (Reader(CALL, _read_call, ("(",)), Reader(_ASSIGNMENT, _read_assignment, ("=",)))
