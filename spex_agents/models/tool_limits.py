"""Keeps to providers' limits on the names of tools and on their number."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from spex_agents.chat.answers import Answer, Call
from spex_agents.chat.conversation import own_words, user_words
from spex_agents.chat.request import Request
from spex_agents.chat.tool_choice import read_tool_choice
from spex_agents.chat.tools import tool_name
from spex_agents.errors import InputError

_is_valid_name = re.compile(r"[A-Za-z0-9_-]{1,64}").fullmatch
_names_in = re.compile(r"[\w.-]*\w").findall
_words_in = re.compile(r"[^\W_]{3,}").findall


def sent_name(name: str) -> str:
    """A name that every provider takes. It depends on nothing else, so caches stay valid."""
    if _is_valid_name(name):
        return name
    # The end stays the end, since a long name starts with that of its server or namespace.
    readable = re.sub(r"[^A-Za-z0-9_-]", "_", name)[-54:]
    return f"t{hashlib.sha256(ascii(name).encode()).hexdigest()[:8]}_{readable}"


def with_real_names(answer: Answer, request: Request) -> Answer:
    names = set(map(tool_name, request.tools))
    real = {sent_name(name): name for name in names}
    if len(real) < len(names):
        raise InputError("tools: two names would be the same at the provider; rename one")
    if real.keys() == names:
        return answer

    def renamed(calls: Sequence[Call]) -> tuple[Call, ...]:
        return tuple(call._replace(name=real.get(call.name, call.name)) for call in calls)

    copies = tuple((place, renamed(calls)) for place, calls in answer.copies)
    return replace(answer, calls=renamed(answer.calls), copies=copies)


def likeliest_tools(request: Request, most: int | None) -> list[dict[str, Any]]:
    """At most `most` tools, in their order. The plan has no say, as the verifier is blind to it.

    First come the tools that the solver was held to, then those that the conversation names, then
    those that share the most words with what the user said.
    """
    if most is None or len(request.tools) <= most:
        return request.tools
    messages = request.messages[: request.cacheable or None]
    chosen = read_tool_choice(request.options.get("tool_choice")).names or ()
    named = {name for message in messages for name in _names_in(own_words(message))}
    named |= {tool_name(call) for message in messages for call in message.get("tool_calls") or ()}
    said = set(_words_in(" ".join(user_words(messages)).lower()))

    def likelihood(tool: dict[str, Any]) -> tuple[bool, bool, int]:
        name, about = tool_name(tool), tool[tool["type"]].get("description")
        shared = said.intersection(_words_in(f"{name} {about or ''}".lower()))
        return name in chosen, name in named, len(shared)

    kept = set(map(id, sorted(request.tools, key=likelihood, reverse=True)[:most]))
    return [tool for tool in request.tools if id(tool) in kept]
