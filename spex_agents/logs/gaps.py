"""What a log left out of a request. A verifier that gets less than the solver did cannot agree."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from spex_agents.chat.answers import read_answers
from spex_agents.chat.conversation import Message
from spex_agents.chat.request import Request
from spex_agents.chat.tools import client_tools, normalize_tools, tool_name, tool_schemas
from spex_agents.errors import PlanParseError
from spex_agents.logs.payloads.request import annotations_of
from spex_agents.logs.payloads.values import is_redacted
from spex_agents.plans.model import Plan
from spex_agents.plans.parse import parse_plan
from spex_agents.records.record import Record

NO_TOOLS = "the trace was recorded without its tools"
NO_SCHEMAS = "the trace was recorded with its tools' names, but without their parameters"
NO_MESSAGES = "the trace was recorded without the messages before this turn"
NO_TEXT = "the trace was recorded without the text of its messages"

# What is left of an OpenTelemetry part when content capture is off.
_EMPTY_PART = '{"type":"text"}'


def gap_in_trace(request: Request, output: Any, plan: Plan) -> str | None:
    """A plan written as text needs no tool definitions, since the prompt may describe the tools."""
    if not request.messages:
        return NO_MESSAGES
    if any(map(_is_withheld, request.messages)):
        return NO_TEXT
    if not request.tools:
        answers = read_answers(output) or ()
        is_native = any(answer.calls for answer in answers) or any(map(has_calls, request.messages))
        return NO_TOOLS if is_native else None
    schemas = tool_schemas(request.tools)
    if any(step.args and schemas.get(step.tool) == {} for step in plan.steps):
        return NO_SCHEMAS
    return None


def gap_in_transcript(
    messages: list[Message], tools: list[dict[str, Any]], *, has_all_tools: bool = False
) -> str | None:
    """A transcript may define only some of its tools. A call to any other shows that."""
    if not messages:
        return NO_MESSAGES
    if any(map(was_redacted, messages)):
        return NO_TEXT
    if has_all_tools:
        return None
    called = (call for message in messages for call in message.get("tool_calls") or ())
    return None if tools and _defines_all(tools, map(tool_name, called)) else NO_TOOLS


def with_gap_in_plan(record: Record) -> Record:
    """Marks a transcript's turn that calls a tool which the transcript does not define."""
    if record.lacks is None:
        with suppress(PlanParseError):  # The fault shows in its row.
            steps = parse_plan(record.plan, record.request.tools).steps
            if not _defines_all(record.request.tools, (step.tool for step in steps)):
                return replace(record, lacks=NO_TOOLS)
    return record


def _defines_all(tools: list[dict[str, Any]], names: Iterable[str]) -> bool:
    defined = {tool_name(tool) for tool in client_tools(tools)}
    return defined.issuperset(names)


def was_redacted(message: Message) -> bool:
    text = message.get("content")
    return isinstance(text, str) and is_redacted(text) is not None


def has_calls(message: Message) -> bool:
    return "tool_calls" in message


def with_tools(record: Record, tools: list[Any]) -> Record:
    """Adds these definitions to a record that lacks some. Any other record stays as it is."""
    if record.lacks not in (NO_TOOLS, NO_SCHEMAS):
        return record
    given = normalize_tools(tools)
    own = client_tools(record.request.tools) if record.lacks == NO_TOOLS else []
    others = [tool for tool in own if not _defines_all(given, [tool_name(tool)])]
    request = replace(record.request, tools=given + others)
    return replace(record, request=request, lacks=None, annotations=annotations_of(tools))


def _is_withheld(message: Message) -> bool:
    text = message.get("content")
    if not isinstance(text, str):
        return False
    if not text.strip():  # A tool may return nothing, and so may a model that only calls.
        return bool(message["role"] == "user")
    return text.startswith(_EMPTY_PART) or was_redacted(message)
