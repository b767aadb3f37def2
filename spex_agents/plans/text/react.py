"""ReAct: `Thought:`, `Action:` and `Action Input:` lines."""

import re

from spex_agents.plans.syntax.expressions import Parser
from spex_agents.plans.syntax.nodes import TOOL_NAME, Call, Fault, quoted, unescape_name
from spex_agents.plans.text.brackets import read_arguments
from spex_agents.plans.text.calls import CALL
from spex_agents.plans.text.data import FINAL_ANSWERS
from spex_agents.plans.text.scan import Reader, Scan, statement_of


def _label(words: str) -> str:
    return rf"(?:{words})(?: ?[0-9]{{1,4}})?\*{{0,2}}:\*{{0,2}}[ \t]*+"


_FENCE = r"\s*+(?:```\w*+\s*+|`)?"
_INPUT_LABEL = _label("Action [Ii]nput|✿ARGS✿")
_ACTION = re.compile(rf"(?<!\w){_label('Action|✿FUNCTION✿')}")
_NAME_AND_INPUT = re.compile(rf"\s*+([^\n]{{1,200}}?)[\s*]{{1,200}}+{_INPUT_LABEL}")
_NAME_AND_BRACKET = re.compile(rf"({TOOL_NAME})\[([^\n]*)\][ \t\r]*+$", re.M)
_NAME_ALONE = re.compile(
    rf"`?({TOOL_NAME})`?(?:\[[^\n]*+|\s*+(?:Action[ A-Za-z]{{0,6}})?\Z|[ \t\r]*+$)", re.M
)
_LONE_INPUT = re.compile(rf"(?<!\w){_INPUT_LABEL}")
_TOOL_AND_OBJECT = re.compile(
    rf"(?<!\w){_label('Tool|Function')}`?({TOOL_NAME})`?[\s*,-]++"
    rf"{_label('(?:Tool )?Input|Arguments|Args|Parameters')}{_FENCE}(?=\{{)"
)
_OBJECT_START = re.compile(rf"{_FENCE}(?=\{{)")
_KEYWORD = re.compile(r"\w++ ?=")
_THOUGHT = re.compile(rf"^[ \t*]*+{_label('Thought')}", re.M)
_NEXT_LABEL = re.compile(rf"^[ \t*]*+{_label('Thought|Action|Observation|Final Answer')}|\Z", re.M)
_AFTER_THOUGHT = re.compile(_label("Action|Final Answer"))
_AFTER_THOUGHT_OR_NEXT = re.compile(rf"({_AFTER_THOUGHT.pattern})|{_label('Thought')}|\n\s*?\n|\Z")


def _skip_thought(scan: Scan, label: re.Match[str]) -> int:
    """Only a thought that leads to an action or an answer is sure to hold no step."""
    following = _AFTER_THOUGHT_OR_NEXT.search(scan.text, label.end())
    return following.start() if following and following[1] else label.end()


def _read_action(scan: Scan, label: re.Match[str]) -> int:
    text, start, count = scan.text, label.end(), len(scan.statements)
    if CALL.match(text, start + text.startswith("`", start)):
        scan.clear_from, scan.action_at = start, start + text.startswith("`", start)
        return start
    if named := _NAME_AND_INPUT.match(text, start):
        end = _read_input(scan, unescape_name(named[1].strip("`*\"'[] \r")), start, named.end())
    elif named := _NAME_AND_BRACKET.match(text, start):
        if not _is_final(scan, named[1]):
            scan.add_marked([statement_of(Call(named[1], start, positional=[named[2]]))], start)
        end = named.end()
    elif (named := _NAME_ALONE.match(text, start)) and _is_tool(scan, named[1]):
        raise Fault(f"the action {quoted(named[1])} has no complete input", start)
    else:
        end = start
    for statement in scan.statements[count:]:
        statement.sequenced = True
    return end


def _is_final(scan: Scan, name: str) -> bool:
    return name.lower() in FINAL_ANSWERS and not scan.catalog.knows(name)


def _is_tool(scan: Scan, name: str) -> bool:
    return not _is_final(scan, name) and (scan.catalog.knows(name) or not name.istitle())


def _read_input(scan: Scan, name: str, offset: int, start: int) -> int:
    if not _is_final(scan, name) and (opening := _OBJECT_START.match(scan.text, start)):
        return read_arguments(scan, name, offset, opening.end())
    following = _NEXT_LABEL.search(scan.text, start)
    end = following.start() if following else len(scan.text)
    if _is_final(scan, name):
        return end
    written = scan.text[start:end].strip()
    if not name or (not written and end == len(scan.text) and scan.catalog.needs_arguments(name)):
        raise Fault("the action has no name or no input", offset)
    return scan.add_marked([statement_of(_call_from_text(name, offset, written))], end)


def _call_from_text(name: str, offset: int, written: str) -> Call:
    """Input that is not an object: named arguments, one literal, or else free text."""
    if written in ("", "None"):
        return Call(name, offset)
    if _KEYWORD.match(written) or written[0] in "\"'[":
        parser = Parser(source := f"f({written})")
        try:
            call: Call = parser.read(0)
        except Fault as fault:
            raise Fault(f"in the action's input, {fault.cause}", offset) from None
        if parser.position == len(source):
            call.name, call.offset = name, offset
            return call
    return Call(name, offset, positional=[written])


def _read_tool_and_object(scan: Scan, labels: re.Match[str]) -> int:
    return read_arguments(scan, unescape_name(labels[1]), labels.start(), labels.end())


def _refuse_lone_input(scan: Scan, label: re.Match[str]) -> int:
    raise Fault("this input follows no action", label.start())


READERS = (
    Reader(_THOUGHT, _skip_thought),
    Reader(_ACTION, _read_action),
    Reader(_LONE_INPUT, _refuse_lone_input),
    Reader(_TOOL_AND_OBJECT, _read_tool_and_object),
)
