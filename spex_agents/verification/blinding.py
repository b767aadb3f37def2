"""Keeps the solver's answer out of the messages that a verifier model is sent."""

from dataclasses import replace
from typing import Any

from spex_agents.chat.conversation import Message
from spex_agents.chat.request import Request, read_request
from spex_agents.chat.tools import Tools
from spex_agents.errors import PlanParseError
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan


def request_before(plan: Any, messages: Any, tools: Tools, tool_choice: Any) -> Request:
    """The request that led to the plan, which may itself be among the messages."""
    if isinstance(messages, list | tuple) and not isinstance(plan, str):
        # Match by identity. An equal earlier call must stay, or the verifier would make it again.
        places = [index for index, message in enumerate(messages) if message is plan]
        messages = list(messages[: max(places, default=None)])
    request = read_request({"messages": messages, "tools": tools, "tool_choice": tool_choice})
    return replace(request, messages=_without_last_replies(request.messages))


def without_answer(request: Request, plan: Plan | None) -> Request:
    """Drops the final assistant messages if they hold the plan. Another agent's prose stays."""
    asked = _without_last_replies(request.messages)
    if any(_is_answer(message, request, plan) for message in request.messages[len(asked) :]):
        return replace(request, messages=asked)
    return request


def _without_last_replies(messages: list[Message]) -> list[Message]:
    end = len(messages)
    while end and messages[end - 1].get("role") == "assistant":
        end -= 1
    return messages[:end]


def _is_answer(message: Message, request: Request, plan: Plan | None) -> bool:
    if message.get("tool_calls"):
        return True
    try:
        steps = parse_plan(message, request.tools).steps
    except PlanParseError:
        return False
    return bool(steps) and (plan is None or steps == plan.steps)
