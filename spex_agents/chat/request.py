"""What a model was asked. A verifier gets this, and never the solver's answer."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from spex_agents.canonical import canonical_json
from spex_agents.chat.conversation import Message, as_chat, normalize_messages
from spex_agents.chat.growing import PerMessage
from spex_agents.chat.tools import declares_tools, normalize_tools, tools_after

MESSAGE_KEYS = ("messages", "input", "contents")
SYSTEM_KEYS = ("system", "instructions", "system_instruction", "systemInstruction")
TOOL_KEYS = ("tools", "functions")

_PROVIDER_HISTORY_KEYS = ("previous_response_id", "conversation", "prompt")
_AS_JSON: PerMessage[bytes] = PerMessage(
    lambda message, _: canonical_json(as_chat([message])[0]).encode()
)


@dataclass(frozen=True)
class Request:
    """Plain JSON in the shape of OpenAI Chat Completions.

    messages: see `normalize_messages`. A client passes them through `as_chat` as it sends them.
    options: the settings that change which calls are right, `tool_choice` and
        `parallel_tool_calls`, in the spelling that the solver was given.
    store: False if the solver's provider was told not to keep the conversation.
    cacheable: in a verifier's request, how many of the messages later turns will open with too.
        With 0, its provider is not asked to cache the prompt.
    """

    messages: list[Message] = field(default_factory=list)
    tools: list[dict[str, Any]] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    store: bool = True
    cacheable: int = 0

    @cached_property
    def sha256(self) -> str:
        """Stored proofs and saved replies hold this digest, so what it covers must not change."""
        instructions, dialogue = _AS_JSON.of_parts(self.messages)
        rest = canonical_json({"options": self.options, "tools": self.tools}).encode()
        # The canonical JSON of an object with "messages", "options" and "tools".
        digest = hashlib.sha256(b'{"messages":[')
        digest.update(b",".join(instructions + dialogue))
        digest.update(b"]," + rest[1:])
        return digest.hexdigest()


def read_request(
    body: Mapping[str, Any], normalize: Callable[[Any], list[Message]] = normalize_messages
) -> Request:
    """Reads a request body, or a client's keyword arguments, of any provider.

    Raises `InputError` if its messages or tools cannot be used.
    """
    body = _with_extra_body(body)
    messages = normalize(_first(body, MESSAGE_KEYS) or [])
    system = system_messages(body)
    if messages and messages[: len(system)] != system:
        messages = system + messages
    options = {}
    if choice := body.get("tool_choice"):
        options["tool_choice"] = choice
    if isinstance(parallel := body.get("parallel_tool_calls"), bool):
        options["parallel_tool_calls"] = parallel
    tools = tools_after(_first(body, MESSAGE_KEYS), normalize_tools(_first(body, TOOL_KEYS)))
    return Request(messages, tools, options, store=body.get("store") is not False)


def system_messages(body: Mapping[str, Any]) -> list[Message]:
    """Anthropic, Gemini and the Responses API keep the system prompt apart from the messages."""
    system = _first(body, SYSTEM_KEYS)
    if isinstance(system, dict):
        system = system.get("parts") or system.get("content")
    return normalize_messages([{"role": "system", "content": system}]) if system else []


def provider_history_key(body: Mapping[str, Any]) -> str | None:
    """The setting, if any, that stands for messages which only the provider holds."""
    return next(filter(_with_extra_body(body).get, _PROVIDER_HISTORY_KEYS), None)


def offers_tools(body: Mapping[str, Any]) -> bool:
    body = _with_extra_body(body)
    return bool(_first(body, TOOL_KEYS)) or declares_tools(_first(body, MESSAGE_KEYS))


def asks_for_json(body: Mapping[str, Any]) -> bool:
    text = body.get("text")
    shape = text.get("format") if isinstance(text, Mapping) else None
    shape = shape or body.get("response_format") or body.get("text_format")
    return bool(shape) and shape != {"type": "text"}


def _with_extra_body(body: Mapping[str, Any]) -> Mapping[str, Any]:
    """The SDKs merge `extra_body` into what they send."""
    extra = body.get("extra_body")
    return {**body, **extra} if isinstance(extra, Mapping) else body


def _first(body: Mapping[str, Any], keys: tuple[str, ...]) -> Any:
    return next((value for key in keys if (value := body.get(key))), None)
