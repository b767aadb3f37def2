"""What a request's headers say about who sent it."""

import re
from hashlib import sha256

from starlette.datastructures import Headers

from spex_agents.canonical import sha256_of
from spex_agents.chat.conversation import sent_by
from spex_agents.chat.harness_text import Harness
from spex_agents.chat.request import MESSAGE_KEYS, SYSTEM_KEYS
from spex_agents.proxy.strict_json import Json

THREAD_HEADER = "x-spex-thread"

_KEY_HEADERS = ("authorization", "x-api-key", "api-key", "x-goog-api-key")
_SUBAGENT_HEADERS = ("x-claude-code-agent-id", "x-openai-subagent")
_is_attribution = re.compile(r"x-anthropic-billing-header:.*\s*").fullmatch


def caller_of(headers: Headers) -> str:
    """A digest of the caller's credentials. It keeps each caller's memory apart."""
    return sha256(repr([headers.getlist(name) for name in _KEY_HEADERS]).encode()).hexdigest()


def retry_key(headers: Headers, body: Json) -> str:
    """A retry may change the model or the temperature, so only the conversation counts."""
    names = (*MESSAGE_KEYS, *SYSTEM_KEYS, "previous_response_id")
    return sha256_of([caller_of(headers), headers.get(THREAD_HEADER), *map(body.get, names)])


def without_attribution(body: Json) -> Json:
    """Claude Code's first system block instructs no model, and it differs in a retry."""
    match body.get("system"):
        case [{"text": str(text)}, *rest] if _is_attribution(text):
            return {**body, "system": rest}
    return body


def with_own_words(body: Json, headers: Headers) -> Json:
    """The body in which, if a known harness sent it, only what the user typed is the user's."""
    key = "messages" if "messages" in body else "input"
    if not (harness := _harness(headers)) or not body.get(key):
        return body
    given = body[key]
    messages = given if isinstance(given, list) else [{"role": "user", "content": given}]
    is_subagent = any(name in headers for name in _SUBAGENT_HEADERS)
    return {**body, key: sent_by(harness, messages, is_subagent=is_subagent)}


def _harness(headers: Headers) -> Harness | None:
    agent = headers.get("user-agent", "").lower()
    if agent.startswith("claude-c") or "x-claude-code-session-id" in headers:
        return "claude_code"
    is_codex = agent.startswith("codex") or "codex" in headers.get("originator", "").lower()
    return "codex" if is_codex else None
