"""What a request must carry for its provider to cache the prompt."""

import hashlib
from collections.abc import Iterator
from itertools import islice
from typing import Any, TypeAlias

from spex_agents.chat.request import Request
from spex_agents.chat.tools import tool_name
from spex_agents.models.dialects import Dialect

Block: TypeAlias = dict[str, Any]

_MOST_MARKERS = 4
_LOOK_BACK = 20  # Anthropic finds an earlier entry only within this many blocks of a marker.
_UNMARKABLE = ("thinking", "redacted_thinking")


def with_openai_hints(body: dict[str, Any], request: Request, dialect: Dialect) -> dict[str, Any]:
    """Adds a key and a breakpoint to a body of either API, where the user has set none."""
    if not request.cacheable:
        return body
    own = {*body, *(body.get("extra_body") or ())}
    if dialect.cache_key and "prompt_cache_key" not in own:
        # One key for each agent, so that its conversations share the tools and system prompt.
        names = ascii(list(map(tool_name, request.tools))).encode()
        body = body | {"prompt_cache_key": f"spex-{hashlib.sha256(names).hexdigest()[:24]}"}
    if dialect.cache_breakpoints and "prompt_cache_options" not in own:
        field, kind = ("messages", "text") if "messages" in body else ("input", "input_text")
        first, *rest = body[field]
        if first.get("role") in ("system", "developer") and isinstance(first["content"], str):
            part: Block = {"type": kind, "text": first["content"]}
            part["prompt_cache_breakpoint"] = {"mode": "explicit"}
            body = body | {field: [first | {"content": [part]}, *rest]}
    return body


def with_anthropic_markers(body: dict[str, Any], request: Request) -> dict[str, Any]:
    """Marks the places up to which later requests will be the same, unless the user has."""
    if not request.cacheable or "cache_control" in {*body, *(body.get("extra_body") or ())}:
        return body
    # All text is sent as blocks, so that a message is the same with a marker and without.
    messages = [each | {"content": _blocks(each["content"])} for each in body["messages"]]
    system, tools = _blocks(body.get("system")), _blocks(body.get("tools"))
    rounds = sum(each["role"] == "assistant" for each in request.messages[request.cacheable :])
    replies = [index for index, each in enumerate(messages) if each["role"] == "assistant"]
    conversation = messages[: replies[-rounds]] if 0 < rounds <= len(replies) else messages
    places = [
        *islice(_backwards(messages), 1),  # For the next round.
        *islice(_backwards(conversation), 1),  # For the next turn.
        *system[-1:],  # For other conversations.
        *tools[-1:],  # For a system prompt that changes.
        *islice(
            _backwards(conversation), _LOOK_BACK, _LOOK_BACK + 1
        ),  # After many unchecked reads.
    ]
    for block in islice({id(block): block for block in places}.values(), _MOST_MARKERS):
        block["cache_control"] = {"type": "ephemeral"}
    marked = {"messages": messages, "system": system, "tools": tools}
    return body | {field: blocks for field, blocks in marked.items() if blocks}


def _blocks(content: Any) -> list[Block]:
    """Copies, which may be marked."""
    if content and isinstance(content, str):
        return [{"type": "text", "text": content}]
    return list(map(dict, content or ()))


def _backwards(messages: list[dict[str, Any]]) -> Iterator[Block]:
    blocks = (block for message in reversed(messages) for block in reversed(message["content"]))
    return (block for block in blocks if block.get("type") not in _UNMARKABLE)
