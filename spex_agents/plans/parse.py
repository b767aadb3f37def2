"""`parse_plan`: any model's output, as typed steps."""

import re
from typing import Any

from spex_agents.chat.answers import read_answers
from spex_agents.chat.answers.fields import is_object
from spex_agents.chat.answers.responses import plain_chat_calls
from spex_agents.chat.tools import Tools
from spex_agents.errors import PlanParseError
from spex_agents.plans.answer import not_whole, plan_of
from spex_agents.plans.limits import MAX_CHARACTERS, MAX_STEPS, TOO_LONG
from spex_agents.plans.model import Plan, Step
from spex_agents.plans.syntax.literals import decode_arguments, decode_literal
from spex_agents.plans.text.catalog import Catalog
from spex_agents.plans.text.read import read_data, read_text

_JSON_STRING = re.compile(r'\s*+"(?:[^"\\\n]++|\\.)*+"\s*+')
_JSON_START = re.compile(r"\s*+(?:\[\s*+)?\{")
_MESSAGE_KEY = re.compile(
    r"""["'](?:role|type|choices|candidates|generations|output|content|parts|functionCall)["']"""
)


def parse_plan(output: Any, tools: Tools = None) -> Plan:
    """Read the calls in a model's output: text, a provider's message or response, an AIMessage.

    `tools` names positional arguments and helps to tell calls from prose. Nothing is evaluated.
    Raises `PlanParseError` where something looks like a call but has no single reading.
    """
    return _plain_plan(output) or _parse(output, Catalog(tools), must_be_whole=False)


def parse_whole_plan(output: Any, tools: Tools = None) -> Plan:
    """`parse_plan` for a plan that will be compared. Cut-off prose may have led up to a call."""
    return _plain_plan(output) or _parse(output, Catalog(tools), must_be_whole=True)


def _plain_plan(output: Any) -> Plan | None:
    """A shortcut for sound native calls. For anything else, `_parse` says what is wrong."""
    if isinstance(output, Plan):
        return output
    calls = plain_chat_calls(output)
    if not calls or len(calls) > MAX_STEPS:
        return None
    steps = []
    try:
        for name, arguments, call_id in calls:
            if len(arguments) > MAX_CHARACTERS // MAX_STEPS:
                return None
            steps.append(Step(name, decode_arguments(arguments), call_id))
    except PlanParseError:
        return None
    return Plan(tuple(steps))


def _parse(output: Any, catalog: Catalog, must_be_whole: bool) -> Plan:
    if isinstance(output, str):
        text = _unquoted(output.removeprefix("\ufeff"))
        is_json = _JSON_START.match(text) and _MESSAGE_KEY.search(text)
        if not (answers := read_answers(_decoded(text)) if is_json else None):
            return read_text(text, catalog)
    elif not (answers := read_answers(output)):
        if not isinstance(output, list | tuple) and not is_object(output):
            found = "None" if output is None else type(output).__name__
            raise PlanParseError(f"expected text or a model's message, found {found}")
        return read_data(output, catalog)
    plans = []
    for answer in answers:
        plans.append(plan_of(answer, catalog))
        if must_be_whole and not answer.whole:
            raise not_whole(answer)
    if len(plans) > 1 and len({plan.sha256 for plan in plans}) > 1:
        raise PlanParseError(f"{len(plans)} messages give different plans: pass one")
    return plans[0]


def _unquoted(text: str) -> str:
    """Traces often encode an output once more, as a JSON string."""
    if len(text) > MAX_CHARACTERS:
        raise PlanParseError(TOO_LONG)
    return (_decoded(text) or text) if _JSON_STRING.fullmatch(text) else text


def _decoded(text: str) -> Any:
    try:
        return decode_literal(text)
    except PlanParseError:
        return None  # The text reader says what is wrong, if it looks like a call.
