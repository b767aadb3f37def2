"""ReAct: `Thought:`, `Action:` and `Action Input:` lines."""

import re

from spex_agents.plans.syntax.expressions import Parser
from spex_agents.plans.syntax.nodes import (
    TOOL_NAME,
    CallNode,
    CutOff,
    SyntaxFault,
    quoted,
    unescape_name,
)
from spex_agents.plans.text.brackets import read_arguments
from spex_agents.plans.text.calls import CALL
from spex_agents.plans.text.data import FINAL_ANSWERS
from spex_agents.plans.text.scan import FormatReader, Scan, statement_of


def _label(words: str) -> str:
    return rf"(?:{words})(?: ?[0-9]{{1,4}})?\*{{0,2}}:\*{{0,2}}[ \t]*+"


_FENCE = r"\s*+(?:```\w*+\s*+|`)?"
_INPUT_LABEL = _label("Action[ _][Ii]nput|✿ARGS✿")
_ACTION = re.compile(rf"(?<!\w){_label('Action|✿FUNCTION✿')}")
_NAME_AND_INPUT = re.compile(rf"\s*+([^\n]{{1,200}}?)[\s*]{{1,200}}+{_INPUT_LABEL}")
_OPENS_BRACKET = re.compile(rf"`?{TOOL_NAME}`?\[")
_NAME_AND_BRACKET = re.compile(rf"({TOOL_NAME})\[([^\n]*)\][ \t\r]*+$", re.M)
_NAME_ALONE = re.compile(
    rf"`?({TOOL_NAME})`?(?:\[[^\n]*+|\s*+(?:Action[ A-Za-z]{{0,6}})?\Z|[ \t\r]*+$)", re.M
)
_LONE_INPUT = re.compile(rf"(?<!\w){_INPUT_LABEL}|# Action Input\b")
_TOOL_AND_OBJECT = re.compile(
    rf"(?=[TtFfAa])(?<!\w){_label('(?i:tool|function|action)')}`?({TOOL_NAME})`?[\s*,-]++"
    rf"{_label('(?i:(?:tool |action )?input|arguments|args|parameters)')}{_FENCE}(?=\{{)"
)
_OBJECT_START = re.compile(rf"{_FENCE}(?=\{{)")
_KEYWORD = re.compile(r"\w++ ?=")
_THOUGHT_LABEL = _label("Thought|Reasoning|Thinking")
_THOUGHT = re.compile(rf"^[ \t*]*+{_THOUGHT_LABEL}", re.M)
_MARKED_CALL = r"<\|?tool_call|<function[=_]|\[TOOL_CALLS"
_OBSERVATION = re.compile(rf"^[ \t*]*+{_label('Observation')}", re.M)
_NEXT_LABEL = re.compile(rf"^[ \t*]*+{_label('Thought|Action|Observation|Final Answer')}|\Z", re.M)
_ASIDE_END = re.compile(
    rf"(?P<action>{_label('Action')}|{_MARKED_CALL})|{_label('Final Answer')}"
    rf"|{_THOUGHT_LABEL}|{_label('Observation')}|(?P<end>\Z)"
)
_EMPTY_CALL = re.compile(rf"{TOOL_NAME}\(\)\s*+{_INPUT_LABEL}")
_NAME_AND_OBJECT = re.compile(rf"({TOOL_NAME}) (?=\{{)")
_CODE_SPAN = re.compile(r"`([^`]++)`")
_NUMBER = re.compile(r"-?[0-9][0-9.]*+\Z")


def _skip_thought(scan: Scan, label: re.Match[str]) -> int:
    """A thought runs to the action that it leads to. Failing that, the plan may be under it."""
    following = _end_of_aside(scan, label)
    if following["action"]:
        return following.start()
    is_thought = "Thought" in label[0]
    return min(scan.line_end(label.end()), following.start()) if is_thought else label.end()


def _skip_observation(scan: Scan, label: re.Match[str]) -> int:
    if not scan.is_react:
        return label.end()
    following = _end_of_aside(scan, label)
    end = following.start() if following["end"] is None else scan.line_end(label.end())
    return scan.account_for(label.start(), end)


def _end_of_aside(scan: Scan, label: re.Match[str]) -> re.Match[str]:
    following = _ASIDE_END.search(scan.text, label.end())
    assert following  # The pattern also matches the end of the text.
    return following


def _read_action(scan: Scan, label: re.Match[str]) -> int:
    text, start = scan.text, label.end()
    scan.is_react |= label[0].startswith("Action")
    if start == len(text):
        raise SyntaxFault("the output is cut off: this action is empty", label.start())
    if CALL.match(text, start + text.startswith("`", start)) and not _EMPTY_CALL.match(text, start):
        scan.clear_from = start
        return start
    if named := _NAME_AND_INPUT.match(text, start):
        name = unescape_name(named[1].strip("`*\"'[] \r").removesuffix("()"))
        return _read_input(scan, name, start, named.end())
    if (named := _NAME_AND_OBJECT.match(text, start)) and not _is_final(scan, named[1]):
        return read_arguments(scan, unescape_name(named[1]), start, named.end())
    if _OPENS_BRACKET.match(text, start):
        scan.line_end(start)  # The patterns below read the whole line, which counts as effort.
    if named := _NAME_AND_BRACKET.match(text, start):
        name = unescape_name(named[1])
        if _is_final(scan, name):
            return named.end()
        call = _call_from_text(scan, name, start, named[2])
        return scan.add_marked([statement_of(call)], named.end())
    if (named := _NAME_ALONE.match(text, start)) and _is_tool(scan, named[1]):
        raise SyntaxFault(f"the action {quoted(named[1])} has no complete input", start)
    return start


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
    if written.startswith("`") and not written.lstrip("`").endswith("`"):
        raise CutOff("the action's input", start)
    if (code := _CODE_SPAN.fullmatch(written)) is not None:
        written = code[1]
    if not name or (not written and end == len(scan.text) and scan.catalog.needs_arguments(name)):
        raise SyntaxFault("the action has no name or no input", offset)
    return scan.add_marked([statement_of(_call_from_text(scan, name, offset, written))], end)


def _call_from_text(scan: Scan, name: str, offset: int, written: str) -> CallNode:
    """Input that is not an object: named arguments, one literal, or else free text."""
    if written in ("", "None"):
        return CallNode(name, offset)
    first = scan.catalog.types(name, next(iter(scan.catalog.parameters(name)), ""))
    is_number = _NUMBER.match(written) and first & {"integer", "number"}
    if is_number or _KEYWORD.match(written) or written[0] in "\"'[{":
        parser = Parser(source := f"f({written})")
        try:
            call: CallNode = parser.read(0)
        except SyntaxFault as fault:
            raise SyntaxFault(f"in the action's input, {fault.cause}", offset) from None
        if parser.position == len(source):
            call.name, call.offset = name, offset
            return call
    return CallNode(name, offset, positional=[written])


def _read_tool_and_object(scan: Scan, labels: re.Match[str]) -> int:
    scan.is_react |= labels[0].lower().startswith("action")
    if _is_final(scan, labels[1]):
        return labels.end()
    return read_arguments(scan, unescape_name(labels[1]), labels.start(), labels.end())


def _refuse_lone_input(scan: Scan, label: re.Match[str]) -> int:
    raise SyntaxFault("this input follows no action", label.start())


READERS = (
    FormatReader(_THOUGHT, _skip_thought, ("Thought", "Reasoning", "Thinking")),
    FormatReader(_OBSERVATION, _skip_observation, ("Observation",)),
    FormatReader(_TOOL_AND_OBJECT, _read_tool_and_object, ("{",)),
    FormatReader(_ACTION, _read_action, ("Action", "✿")),
    FormatReader(_LONE_INPUT, _refuse_lone_input, ("Action", "✿")),
)
