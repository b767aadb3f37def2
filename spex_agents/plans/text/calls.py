"""Calls such as `pay(to="A")`, and assignments, told apart from prose and formulas."""

import math
import re
from enum import Enum
from typing import Any

from spex_agents.plans.model import Variable
from spex_agents.plans.syntax.nodes import (
    NAME_START,
    TOOL_NAME,
    WORD,
    CallNode,
    CutOff,
    OverLimit,
    SyntaxFault,
    unescape_name,
)
from spex_agents.plans.text.scan import FormatReader, Scan, Statement

CALL = re.compile(rf"{NAME_START}({TOOL_NAME})(?:`|\*\*|`\*\*)?( ?)\(")
# gpt-oss, decoded without its special tokens, leaves no space before its answer.
_CALL_AFTER_CHANNEL = re.compile(rf"(?<=assistantfinal)({TOOL_NAME})( ?)\(")
_ASSIGNMENT = re.compile(
    rf"{NAME_START}(?:(?:const|let|var) )?({WORD}(?:, ?{WORD}){{0,7}}+)"
    r"((?:\.\w++|\[[^\[\]\n]{0,80}+\]){1,8}+)?(?:: ?(?:int|float|str|bool|list|dict))?"
    r"[ \t]*+(?:([-+*/%|&^]{1,2}+|:)?=(?![=>])|(\+\+|--)(?=;|\r?\n))[ \t]*+"
)
_KEYWORD = re.compile(rf"\s*+{WORD}\s*+=(?!=)")
_QUOTE = re.compile(r"""\s*+["'{]""")
_NOT_A_WORD = re.compile(r"[\W\d]")
_SHORT_ARGUMENTS = r"(?:[^()\n]|\([^()\n]{0,80}+\)){0,80}+\)"
_FORMULA = re.compile(rf"{_SHORT_ARGUMENTS} ?(?:[=≈<+/^]|\*(?!\*)|\\\))")
_ENDS_LINE = re.compile(rf"{_SHORT_ARGUMENTS}[`*\]; \t\r]*+(?:$|#|,)", re.M)
_PLURAL = re.compile(r"e?s\)( \w)?")
_ELLIPSIS = re.compile(r"(?:\.\.\.|…)\)")
_CAMEL_OR_DOTTED = re.compile(r"[a-z][A-Z]|\w\.\w")
_URL = re.compile(r"://\S*+$")
_VERB = re.compile(r"\b(?:call|run|invoke|execute|then)[:\s`*]*$", re.I)
_ASSIGNED = re.compile(r"[ \t`*]*+\w++ = ")
_ANNOTATED = re.compile(
    r"\w++\??: ?(?:int(?:eger)?|str(?:ing)?|float|number|bool(?:ean)?)\b ?[,)=]"
)
_CHAINED = re.compile(r"(?:\.\w++)*+\(")
_STRAY_ARGUMENT = re.compile(r""",\s*+(?:\w++=[^()\n]{0,80}+\)|["']\w++["']:)""")
_COMMENT_AFTER = re.compile(r"[`*,; \t]*+(?:#|//)")
_RESULT_NAME = re.compile(rf"[`* \t]*+(?:->|→|=>)[ \t`$]*+({WORD})[` \t\r]*+$", re.M)
_STATEMENT_END = re.compile(r"[`*]*+[ \t\r]*+(?:$|[;#]|//|\.(?:\s|$)|<[/|])", re.M)
_EXPLANATION = re.compile(r"[`*]*+(?:[:,]|[ \t]++(?:[-\u2013—][ \t]++[^\W\d]++[ \t]|[(\w]))")
_MATH_NAMES = frozenset(
    {*dir(math), "ln", "abs", "min", "max", "sum", "det", "lim", "len", "round"}
)


class Weight(Enum):
    PROSE = "no step"
    DOUBTFUL = "a step if the text has other steps"
    STEP = "a step, and an error if it cannot be read"


def weigh(scan: Scan, opening: re.Match[str]) -> Weight:
    """How surely a match of `CALL` is a call, judged before its arguments are read."""
    name, text, inside = unescape_name(opening[1]), scan.text, opening.end()
    known, leads = scan.catalog.knows(name), scan.leads(opening.start())
    has_keyword = _KEYWORD.match(text, inside) is not None
    has_data = has_keyword or _QUOTE.match(text, inside) is not None
    if opening[2]:  # With a space before it, a parenthesis is nearly always an aside.
        is_code = known or "_" in name
        if leads:
            has_value = (known and _NOT_A_WORD.match(text, inside)) or (is_code and has_data)
            is_call = has_value or (has_keyword and name.islower() and not is_math(name))
        else:
            is_call = has_keyword and is_code
        return Weight.STEP if is_call else Weight.PROSE
    if not leads and (_ELLIPSIS.match(text, inside) or _ends_url(scan, opening.start())):
        return Weight.PROSE
    if _ANNOTATED.match(text, inside) and not scan.is_listed(inside):
        return Weight.PROSE
    if known or (has_data and not is_math(name)):
        return Weight.STEP
    if _FORMULA.match(text, inside):
        return Weight.PROSE if is_math(name) or name[0].isupper() else Weight.DOUBTFUL
    if "_" not in name and (plural := _PLURAL.match(text, inside)):
        if not (leads and name[0].islower()):
            return Weight.PROSE
        if plural[1]:
            return Weight.DOUBTFUL
    if leads:
        return _weigh_leading(scan, name, inside, has_data)
    return _weigh_inline(scan, name, opening, has_data)


def _weigh_leading(scan: Scan, name: str, inside: int, has_data: bool) -> Weight:
    is_code = "_" in name or _CAMEL_OR_DOTTED.search(name) or (name.islower() and not is_math(name))
    is_call = is_code or has_data or _ENDS_LINE.match(scan.text, inside)
    return Weight.STEP if is_call else Weight.DOUBTFUL


def _weigh_inline(scan: Scan, name: str, opening: re.Match[str], has_data: bool) -> Weight:
    if _VERB.search(scan.line_before(opening.start())[-20:]) and (len(name) > 1 or has_data):
        return Weight.STEP
    if is_math(name):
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


def is_math(name: str) -> bool:
    return len(name) == 1 or name in _MATH_NAMES


def is_evident(scan: Scan, call: CallNode) -> bool:
    """Whether a call that has been read is one wherever it stands."""
    return scan.catalog.knows(call.name) or (bool(call.keywords) and len(call.name) > 1)


def _read_call(scan: Scan, opening: re.Match[str]) -> int:
    weight, start = weigh(scan, opening), opening.start()
    if weight is Weight.PROSE:
        return opening.end()
    try:
        call, end = scan.call_at(opening[1], start, opening.end())
    except SyntaxFault as fault:
        if weight is Weight.STEP or isinstance(fault, OverLimit):
            raise
        if isinstance(fault, CutOff) or _is_placed_as_step(scan, opening):
            scan.suspicion = scan.suspicion or fault
        return opening.end()
    calls, wording = scan.parser.calls, scan.wording(start, end)
    if wording.is_declined:
        return end
    if scan.text.startswith("_", end) and call.name.startswith("_"):  # Markdown emphasis.
        call.name = call.name.lstrip("_") or call.name
    is_mention = _has_no_values(call) and not scan.is_listed(start) and wording.describes_a_tool
    doubtful = is_mention or (
        weight is Weight.DOUBTFUL and not any(is_evident(scan, each) for each in calls)
    )
    statement = Statement(call, start, calls, doubtful=doubtful)
    if result := _RESULT_NAME.match(scan.text, end):
        statement.targets, end = (unescape_name(result[1]),), result.end()
    return add_written(scan, [statement], start, end)


def _is_placed_as_step(scan: Scan, opening: re.Match[str]) -> bool:
    start, name = opening.start(), opening[1]
    if _ASSIGNED.fullmatch(scan.line_before(start)):
        return name.islower() and not is_math(name)
    return scan.is_listed(start) and scan.leads(start)


def _has_no_values(call: CallNode) -> bool:
    return not call.keywords and all(isinstance(value, Variable) for value in call.positional)


def add_written(scan: Scan, statements: list[Statement], start: int, end: int) -> int:
    """Record statements in call syntax, with what the words around them say."""
    if not all(statement.doubtful or not statement.calls for statement in statements):
        _refuse_continuation(scan.text, end)
    wording = scan.wording(start, end)
    for statement in statements:
        statement.wordings += (wording,)
    scan.add(statements, start, end)
    return scan.line_end(end) if _COMMENT_AFTER.match(scan.text, end) else end


def _refuse_continuation(text: str, end: int) -> None:
    if text.startswith(")", end - 1) and _CHAINED.match(text, end):
        raise SyntaxFault("a call on the result of another call names no tool", end)
    if _STRAY_ARGUMENT.match(text, end):
        raise SyntaxFault("an argument is left over after the call", end)


def _read_assignment(scan: Scan, assignment: re.Match[str]) -> int:
    start, leads = assignment.start(), scan.leads(assignment.start())
    targets = tuple(unescape_name(name.strip()) for name in assignment[1].split(","))
    targets = targets if leads else targets[-1:]
    is_update = assignment[2] or assignment[4] or assignment[3] not in (None, ":")
    found = None if is_update else _assigned_value(scan, assignment.end())
    if found is None:
        cause = f"the value that {targets[0]} is given here cannot be read"
        scan.statements.append(Statement(SyntaxFault(cause, start), start, targets=targets))
        return assignment.end()
    (value, end), calls = found, scan.parser.calls
    if not calls and isinstance(value, dict | list):
        scan.add([Statement(value, start, targets=targets)], start, start)
        return assignment.end()  # It may be a JSON plan too.
    sure = any(
        is_evident(scan, call) or "_" in call.name[2:] or (leads and not is_math(call.name))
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
        except SyntaxFault:
            continue
        if _STATEMENT_END.match(scan.text, end):
            return value, end
        if isinstance(value, CallNode) and _EXPLANATION.match(scan.text, end):
            return value, end
    return None


READERS = (
    FormatReader(CALL, _read_call, ("(",)),
    FormatReader(_CALL_AFTER_CHANNEL, _read_call, ("assistantfinal",)),
    FormatReader(_ASSIGNMENT, _read_assignment, ("=", "++", "--")),
)
