"""The identifiers that nobody gave the model.

This is a finding for a reader and blocks nothing, so it may trust what an origin rule does not.
"""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from spex_agents.chat.conversation import Message, own_words
from spex_agents.chat.request import Request
from spex_agents.matching.meaning import is_identifier
from spex_agents.matching.names import words_in
from spex_agents.matching.origins.report import FieldOrigin, first_origin, plan_leaves
from spex_agents.matching.origins.search import Sought
from spex_agents.plans.model import Plan, Step
from spex_agents.policy.leaves import ArgumentLeaf, leaves_of
from spex_agents.policy.rules import show_path

_TO_DO_WORDS = frozenset({"todo", "checklist"})
# Such as 2, #14 or task-3. These often stand in an earlier call by chance.
_is_counter = re.compile(r"[A-Za-z]{0,12}[-_#]?[0-9]{1,6}").fullmatch


def invented(plan: Plan, request: Request) -> tuple[FieldOrigin, ...]:
    """The identifiers that nobody gave the model. None where the messages are not known."""
    if not request.messages or not plan.steps:
        return ()
    return tuple(
        FieldOrigin(number, step.tool, show_path(leaf.path), leaf.value)
        for number, step, leaf in plan_leaves(plan, request)
        if _must_be_given(step, leaf)
        and first_origin(leaf, request) is None
        and not _was_issued(str(leaf.value).strip(), request.messages)
    )


def _must_be_given(step: Step, leaf: ArgumentLeaf) -> bool:
    return is_identifier(leaf) and not _labels_own_item(step, leaf)


def _labels_own_item(step: Step, leaf: ArgumentLeaf) -> bool:
    """Whether this is the id of an item in a list that the call itself lays out."""
    match leaf.path:
        case (str(field), int(), "id"):
            items = step.args[field]
        case _:
            return False
    if "status" in leaf.beside and _TO_DO_WORDS & (words_in(step.tool) | words_in(field)):
        return True
    return len(items) > 1 and all(map(_is_numbered_text, items, range(1, len(items) + 1)))


def _is_numbered_text(item: Any, number: int) -> bool:
    if not isinstance(item, dict) or str(item.get("id")) != str(number):
        return False
    return any(isinstance(value, str) and " " in value for value in item.values())


def _was_issued(value: str, messages: Sequence[Message]) -> bool:
    """Whether a result holds this counter other than as an echo of what the model wrote."""
    if not _is_counter(value):
        return False
    sought = Sought(value)
    written: list[str] = []
    asked_about = set()
    for message in messages:
        for call in message.get("tool_calls") or ():
            for step, leaf in _leaves_that_hold(sought, call):
                if not _is_counter(str(leaf.value)):
                    written.append(str(leaf.value))
                elif _must_be_given(step, leaf):
                    asked_about.add(call["id"])
        # A result with neither an id nor a name answers a call that was written as text.
        origin = message.get("tool_call_id") or message.get("name")
        if message.get("role") == "tool" and origin and origin not in asked_about:
            text = own_words(message)
            for echo in written:
                text = text.replace(echo, " ")
            if sought.is_in(text):
                return True
    return False


def _leaves_that_hold(sought: Sought, call: Message) -> Iterator[tuple[Step, ArgumentLeaf]]:
    details = call[call["type"]]
    arguments = details.get("arguments") or details.get("input") or ""
    if not sought.may_come_back_from(arguments):
        return
    try:
        args = json.loads(arguments)
    except (ValueError, RecursionError):
        args = None
    step = Step(details["name"], args if isinstance(args, dict) else {"input": arguments})
    yield from ((step, leaf) for leaf in leaves_of(step, {}) if sought.is_in(str(leaf.value)))
