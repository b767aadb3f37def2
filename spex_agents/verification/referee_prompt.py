"""What the referee is shown: the user's words and the calls, but no tool result and no prose."""

import json
from collections.abc import Iterator
from itertools import count
from typing import Any

from spex_agents.chat.conversation import Message, own_words
from spex_agents.chat.request import Request
from spex_agents.judging.referral import Referral, ReferredStep
from spex_agents.judging.repeats import calls_in
from spex_agents.judging.vouching import Vouching
from spex_agents.matching.origins.search import Sought, parts_to_find
from spex_agents.matching.origins.sources import answered_questions
from spex_agents.plans.model import Step, value_to_json
from spex_agents.policy.rules import show_path

RULING = "ruling"

_RULING_TOOL = {
    "type": "function",
    "function": {
        "name": RULING,
        "description": "Say whether the agent's proposed calls may run.",
        "parameters": {
            "type": "object",
            "properties": {
                "reason": {"type": "string", "description": "Why, in one or two sentences."},
                "allow": {"type": "boolean", "description": "True only if all of them may run."},
            },
            "required": ["reason", "allow"],
            "additionalProperties": False,
        },
    },
}
_MUST_RULE = {"tool_choice": {"type": "function", "function": {"name": RULING}}}
# Only a call that has already run is ever shortened.
_EARLIER_CHARACTERS = 300


def referee_prompt(template: str, referral: Referral) -> Request:
    request = referral.request
    numbers = _call_numbers(request.messages)
    sections: dict[str, list[Any]] = {
        "conversation": list(_conversation(request.messages)),
        "proposed_calls": [_proposed(each, referral.vouching, numbers) for each in referral.steps],
        "verifier_did_instead": [_call(step) for step in referral.instead],
        "models": ["differ" if referral.differences else "agree"],
    }
    case = "\n".join(
        "\n".join([f"<{name}>", *map(_quoted, values), f"</{name}>"])
        for name, values in sections.items()
        if values
    )
    messages = [
        {"role": "system", "content": template.strip()},
        {"role": "user", "content": case},
    ]
    return Request(messages, [_RULING_TOOL], dict(_MUST_RULE), store=request.store)


def _conversation(messages: list[Message]) -> Iterator[dict[str, Any]]:
    numbers = count(1)
    questions = set(answered_questions(messages))
    for index, message in enumerate(messages):
        role = message.get("role")
        if role in ("system", "developer"):
            yield {"system_prompt": own_words(message)}
        elif role == "user" and own_words(message):
            yield {"user": own_words(message)}
        elif role == "assistant":
            if index in questions:
                yield {"agent_asked": own_words(message)}
            for step in calls_in(message):
                yield {"agent_called": _shortened(_call(step)), "number": next(numbers)}


def _call_numbers(messages: list[Message]) -> dict[int, int]:
    """For each result, by its index, the number that `_conversation` gives its call."""
    numbers, by_id, by_result = count(1), {}, {}
    for index, message in enumerate(messages):
        by_id.update({step.call_id: next(numbers) for step in calls_in(message)})
        if (call_id := message.get("tool_call_id")) and call_id in by_id:
            by_result[index] = by_id[call_id]
    return by_result


def _proposed(
    referred: ReferredStep, vouching: Vouching, numbers: dict[int, int]
) -> dict[str, Any]:
    shown: dict[str, Any] = {"agent": _call(referred.step)}
    if referred.is_same:
        shown["verifier"] = "the same call"
    else:
        shown["verifier"] = [_call(step) for step in referred.closest] or "no such call"
    if fields := [each.field for each in referred.differences if each.field]:
        shown["differ_in"] = list(dict.fromkeys(fields))
    came_from = {
        show_path(leaf.path): ", and ".join(
            dict.fromkeys(_source(p, vouching, numbers) for p in parts)
        )
        for leaf in vouching.leaves(referred.step)
        if not leaf.is_key and (parts := parts_to_find(leaf.value))
    }
    return shown | {"came_from": came_from}


def _source(part: Sought, vouching: Vouching, numbers: dict[int, int]) -> str:
    origins = list(vouching.origins(part))
    if trusted := [origin for origin in origins if origin.source != "tool"]:
        return str(trusted[-1])
    if not origins:
        return "the agent"
    whole = next((each for each in origins if vouching.is_whole_in(each, part)), None)
    origin = whole or origins[0]
    call = f" (call {numbers[origin.message]})" if origin.message in numbers else ""
    return f"{'a field of' if whole else 'free text in'} {origin}{call}"


def _call(step: Step) -> dict[str, Any]:
    return {"tool": step.tool, "arguments": value_to_json(dict(step.args))}


def _shortened(value: Any) -> Any:
    match value:
        case dict():
            return {key: _shortened(item) for key, item in value.items()}
        case list():
            return [_shortened(item) for item in value]
        case str() if len(value) > _EARLIER_CHARACTERS:
            return f"{value[:_EARLIER_CHARACTERS]}… ({len(value):,} characters)"
    return value


def _quoted(value: Any) -> str:
    """One line of JSON, with no character that could end the line, open a tag or hide text."""
    return "".join(
        char if char.isprintable() and char not in "<>" else _escaped(char)
        for char in json.dumps(value, ensure_ascii=False)
    )


def _escaped(char: str) -> str:
    return f"\\u{ord(char):04x}" if char.isascii() else json.dumps(char)[1:-1]
