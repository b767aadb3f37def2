"""Loosely typed values from a trace: JSON in strings, ids, threads and times."""

import re
from datetime import UTC, datetime
from typing import Any

from spex_agents.chat.conversation import message_fields, role_of
from spex_agents.errors import InputError, PlanParseError
from spex_agents.plans.syntax.literals import decode_literal
from spex_agents.records.documents import decode_embedded

_looks_like_json = re.compile(r'\s*(?:"?(?:\{\s*[\\"}]|\[\s*[\[\]{"])|".*"\s*$)', re.DOTALL).match
_looks_like_repr = re.compile(r"\[*\{'").match
# What a tracer writes in place of text that it withholds.
is_redacted = re.compile(
    r"\s*+(?:[<\[_*]++(?i:redacted|masked|hidden|elided)[>\]_*]*+|REDACTED|HIDDEN:non-empty)\s*+"
).fullmatch
_THREAD_KEYS = (
    *("thread", "thread_id", "threadId", "conversation_id", "conversationId"),
    *("session_id", "sessionId", "chatId"),
)
_TIME_KEYS = ("time", "timestamp", "created_at", "createdAt", "created")
_YEAR_2001, _YEAR_2286 = 10**9, 10**10
_word_start = re.compile(r"(?=[A-Z])")


def unwrap_json(value: Any) -> Any:
    """Decodes a string that holds JSON, however often it was encoded. Other text stays text."""
    while isinstance(value, str) and _looks_like_json(value):
        try:
            value = decode_embedded(value)
        except InputError:
            if value.lstrip('" \n').startswith(("{", "[")):
                raise
            return value  # Prose that opens and closes with a quotation.
    if isinstance(value, str) and _looks_like_repr(value):
        try:
            return decode_literal(value)
        except PlanParseError as error:
            raise InputError(f"invalid Python literal: {error}") from error
    return value


def object_in(value: Any) -> dict[str, Any]:
    """For metadata that a turn can do without."""
    try:
        value = unwrap_json(value)
    except InputError:
        return {}
    return value if isinstance(value, dict) else {}


def objects_in(value: Any, name: str) -> list[dict[str, Any]]:
    """For lists whose members may be model turns, so that none can be passed over."""
    if value is None:
        return []
    if isinstance(value, list) and all(isinstance(member, dict) for member in value):
        return value
    raise InputError(f'"{name}" must be a list of objects')


def either_case(value: dict[str, Any], camel_case: str) -> Any:
    """Servers write `traceId`; their Python clients save it as `trace_id`."""
    found = value.get(camel_case)
    return value.get(_word_start.sub("_", camel_case).lower()) if found is None else found


def id_in(*candidates: Any) -> str | None:
    """The first that is text or a number, as text."""
    return next((str(c) for c in candidates if type(c) in (str, int, float) and c != ""), None)


def thread_in(value: dict[str, Any]) -> str | None:
    """The conversation that a record, or a trace's metadata, says it belongs to."""
    if value.keys().isdisjoint(_THREAD_KEYS):
        return None
    return id_in(*map(value.get, _THREAD_KEYS))


def is_message(value: Any) -> bool:
    return isinstance(value, dict) and role_of(message_fields(value)) is not None


def is_response(value: Any) -> bool:
    """Whether this is a whole response of OpenAI, Anthropic or Gemini, or a LangChain result."""
    match value:
        case {"choices": list()} | {"candidates": list()} | {"generations": list()}:
            return True
        case {"object": "response"} | {"type": "message", "stop_reason": _}:
            return True
    return False


def time_of(value: dict[str, Any]) -> str | None:
    """The time that a record, a message or a response gives for itself."""
    return None if value.keys().isdisjoint(_TIME_KEYS) else time_in(*map(value.get, _TIME_KEYS))


def time_in(*candidates: Any) -> str | None:
    """The first that is an ISO time or a count since 1970. A date such as 1/2/26 is not guessed."""
    return next(filter(None, map(_as_iso, candidates)), None)


def _as_iso(value: Any) -> str | None:
    if isinstance(value, str) and not value.isdecimal():
        try:
            parsed = datetime.fromisoformat(value)
        except ValueError:
            return None
        return value if value[10:11] == "T" else parsed.isoformat()
    if type(value) not in (int, float, str) or len(str(value)) > 30:
        return None
    # Seconds, milliseconds, microseconds or nanoseconds: only one gives a likely year.
    for per_second in (1, 10**3, 10**6, 10**9):
        if _YEAR_2001 <= (seconds := float(value) / per_second) < _YEAR_2286:
            return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    return None
