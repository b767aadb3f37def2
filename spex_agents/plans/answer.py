"""The plan in an `Answer`: its native calls, or else the calls in its text."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from spex_agents.canonical import canonical_json
from spex_agents.chat.answers import Answer, Call
from spex_agents.chat.answers.fields import inside
from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_DEPTH, MAX_STEPS, TOO_MANY_STEPS, Allowance
from spex_agents.plans.model import Plan, Step
from spex_agents.plans.syntax.literals import decode_arguments, not_an_object
from spex_agents.plans.text.catalog import Catalog
from spex_agents.plans.text.read import read_text

CUSTOM_INPUT = "input"

_NAME = re.compile(r"[\w.-]+")
_NAME_PREFIX = re.compile(r"^[a-z]+[-.]")


def plan_of(answer: Answer, catalog: Catalog) -> Plan:
    """Prose that was cut off is an empty plan, since nothing in it runs."""
    if not answer.calls and answer.text:
        refuse_flawed(answer, catalog)
        try:
            plan = read_text(answer.text, catalog)
        except PlanParseError as error:
            raise _within(answer.text_place, error) from None
    else:
        plan = Plan(tuple(native_steps(answer, catalog)))
    if answer.ending and (plan.steps or not (answer.text.strip() or answer.refusal)):
        raise not_whole(answer)
    return plan


def native_steps(answer: Answer, catalog: Catalog) -> list[Step]:
    """The answer's calls with their arguments decoded, once every raw copy of them agrees.

    While streaming, LangChain completes cut-off arguments and drops fused ones. Only a raw copy
    shows that.
    """
    refuse_flawed(answer, catalog)
    if len(answer.calls) > MAX_STEPS:
        raise PlanParseError(TOO_MANY_STEPS, answer.place)
    steps = _decode_all(answer.calls)
    for place, copy in answer.copies:
        listed = [s for s, call in zip(steps, answer.calls, strict=True) if call.kind != "built_in"]
        if _contents(_decode_all(copy)) != _contents(listed):
            raise PlanParseError("these calls differ from the message's tool_calls", place)
    return steps


def refuse_flawed(answer: Answer, catalog: Catalog) -> None:
    if answer.flaw:
        raise PlanParseError(answer.flaw)
    if answer.ending and answer.ending.malformed:
        place = inside(answer.place, answer.ending.field)
        raise PlanParseError("the provider could not read the model's call", place)
    for place, block in answer.unknown_blocks:
        if any(_names_a_tool(text, catalog) for text in _texts_in(block, MAX_DEPTH)):
            raise PlanParseError("this names a tool, in a block of a type that is not known", place)


def not_whole(answer: Answer) -> PlanParseError:
    return PlanParseError(f"the output is cut off: {answer.ending}", answer.place)


def with_custom_input(arguments: Mapping[str, Any]) -> Mapping[str, Any]:
    """LangChain calls a custom tool's input `__arg1`."""
    return {CUSTOM_INPUT: arguments["__arg1"]} if arguments.keys() == {"__arg1"} else arguments


def _decode_all(calls: Iterable[Call]) -> list[Step]:
    allowance, steps = Allowance(), []
    for name, given, call_id, kind, place, flaw in calls:
        try:
            if type(given) is str:
                allowance.spend(len(given))
                arguments = {CUSTOM_INPUT: given} if kind == "custom" else decode_arguments(given)
            else:
                arguments = _as_object(given, allowance)
        except PlanParseError as error:
            raise _within(place, error) from None
        if flaw:
            raise PlanParseError(flaw, place)
        tool = name.removesuffix("_call") if kind == "built_in" else name
        steps.append(Step(tool, arguments, call_id))
    return steps


def _as_object(given: Any, allowance: Allowance) -> dict[str, Any]:
    arguments = {} if given is None else allowance.plain(given)
    if type(arguments) is not dict:
        raise not_an_object(arguments)
    return arguments


def _contents(steps: Iterable[Step]) -> list[str]:
    """What two copies of the same calls share. LangChain drops a tool's namespace."""
    return sorted(
        canonical_json([step.tool.rpartition(".")[2], with_custom_input(step.args)])
        for step in steps
    )


def _texts_in(value: Any, levels: int) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif levels and isinstance(value, list | tuple):
        for item in value:
            yield from _texts_in(item, levels - 1)
    elif levels and (isinstance(value, Mapping) or hasattr(type(value), "model_dump")):
        yield from _texts_in(list(dict(value).items()), levels - 1)


def _names_a_tool(text: str, catalog: Catalog) -> bool:
    """Also where a prefix is joined to the name, as in the type "call-pay"."""
    return any(
        catalog.knows(name) or catalog.knows(_NAME_PREFIX.sub("", name))
        for name in _NAME.findall(text)
    )


def _within(place: str, error: PlanParseError) -> PlanParseError:
    return PlanParseError(error.cause, inside(place, error.position))
