"""The commonest output by far, a well-formed Chat message of calls, read without a search."""

from typing import Any

from spex_agents.errors import PlanParseError
from spex_agents.plans.limits import MAX_CHARACTERS, MAX_STEPS
from spex_agents.plans.model import Plan, Step
from spex_agents.plans.syntax.literals import decode_arguments

_CHAT_KEYS = frozenset({"role", "content", "tool_calls", "refusal", "annotations"})


def read_chat_calls(output: Any) -> Plan | None:
    """None for anything else, and for any fault: `MessageReader` reads or explains those."""
    if type(output) is not dict or not _CHAT_KEYS.issuperset(output):
        return None
    calls, content = output.get("tool_calls"), output.get("content")
    if type(calls) is not list or not 0 < len(calls) <= MAX_STEPS:
        return None
    if output.get("role") != "assistant" or not (content is None or type(content) is str):
        return None
    steps, size = [], 0
    try:
        for call in calls:
            function, call_id = call["function"], call["id"]
            name, arguments = function["name"], function["arguments"]
            size += len(arguments)
            is_usual = type(name) is type(arguments) is type(call_id) is str and len(function) == 2
            if not is_usual or not name.strip() or size > MAX_CHARACTERS:
                return None
            steps.append(Step(name, decode_arguments(arguments), call_id))
    except (LookupError, TypeError, PlanParseError):
        return None
    return Plan(tuple(steps))
