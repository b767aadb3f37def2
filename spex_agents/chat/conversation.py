"""A conversation from any provider, in one shape: that of OpenAI Chat Completions."""

import re
from collections.abc import Iterable, Mapping
from itertools import takewhile
from typing import Any, TypeAlias

from spex_agents.chat.content import Content, as_mapping, read_content
from spex_agents.chat.harness_text import Harness, RequestReader, typed_words
from spex_agents.chat.tools import only_declares_tools
from spex_agents.errors import InputError

Message: TypeAlias = dict[str, Any]

_ROLES = {
    **dict.fromkeys(["user", "human", "HumanMessage", "HumanMessageChunk"], "user"),
    **dict.fromkeys(["assistant", "ai", "model", "AIMessage", "AIMessageChunk"], "assistant"),
    **dict.fromkeys(["system", "SystemMessage", "SystemMessageChunk"], "system"),
    **dict.fromkeys(["tool", "ToolMessage", "ToolMessageChunk"], "tool"),
    **dict.fromkeys(["function", "FunctionMessage", "FunctionMessageChunk"], "tool"),
    "developer": "developer",
    # What smolagents sends in place of its own two roles.
    "tool-call": "assistant",
    "tool-response": "user",
}
# Responses items have a type and no role.
_ASSISTANT_ITEMS = (
    *("_call", "reasoning", "reasoning_deadline", "program"),
    *("mcp_list_tools", "mcp_approval_request", "compaction"),
    *("compaction_summary", "compaction_trigger"),
)
_TOOL_ITEMS = (
    *("_output", "mcp_approval_response", "agent_message"),
    *("current_time_reminder", "configuration_update", "additional_tools"),
)
# Marks a tool's output that cannot be given as the text result of a call.
_DETACHED = "detached"
# In a user message that holds other text too, the words that the user wrote.
_OWN_WORDS = "own_words"

_is_valid_name = re.compile(r"[A-Za-z0-9_-]{1,64}").fullmatch


def normalize_messages(messages: Any) -> list[Message]:
    """Takes a prompt, or OpenAI, Anthropic, Gemini, LangChain or OpenTelemetry messages.

    Reasoning and metadata are left out. Content that Chat has no part for stays, as JSON text.
    The role "user" is kept for the user's own words: a tool's images, and output that answers no
    known call, are messages with the role "tool" and `"detached": true`. Where a user message
    holds other text too, such as a document or a harness's notice, `"own_words"` has the user's
    part of it.
    """
    if isinstance(messages, str):
        messages = [messages]
    if hasattr(messages, "to_messages"):
        messages = messages.to_messages()
    if isinstance(messages, Mapping) or hasattr(messages, "model_dump"):
        messages = [messages]
    if isinstance(messages, bytes) or not isinstance(messages, Iterable):
        raise InputError(f"messages: expected a list or a string, got {type(messages).__name__}")
    history = History()
    for index, message in enumerate(messages):
        try:
            history.add(message)
        except InputError as error:
            raise InputError(f"messages[{index}]: {error}") from error
    return history.messages()


def as_chat(messages: list[Message]) -> list[Message]:
    """The messages as Chat's API takes them, which is with detached output as the user's."""
    return [
        _as_user(message) if _DETACHED in message or _OWN_WORDS in message else message
        for message in messages
    ]


def _as_user(message: Message) -> Message:
    sent = {key: value for key, value in message.items() if key not in (_DETACHED, _OWN_WORDS)}
    return sent | {"role": "user"}


def own_words(message: Message) -> str:
    """A message's text, without its media and without any document that a user attached."""
    content = message.get(_OWN_WORDS, message.get("content"))
    if isinstance(content, str):
        return content
    texts = (part.get("text") for part in content or () if isinstance(part, dict))
    return "\n".join(text for text in texts if isinstance(text, str))


def user_words(messages: Iterable[Message]) -> list[str]:
    return [own_words(message) for message in messages if message.get("role") == "user"]


def delegated(messages: list[Message], words: str) -> list[Message]:
    """A subagent's conversation. Another model wrote its task, and the real user said `words`."""
    return [m | {_OWN_WORDS: words} if m["role"] == "user" else m for m in messages]


def sent_by(harness: Harness, messages: list[Any], *, is_subagent: bool) -> list[Any]:
    """The messages of a harness's request, as they came but with the user's own words marked."""
    marked, reader, has_begun = [], RequestReader(harness), False
    for message in messages:
        role, marks = isinstance(message, dict) and message.get("role"), dict[str, Any]()
        has_begun |= role != "system"
        if role == "user":
            words = "" if is_subagent else reader.typed_in(message.get("content"))
            marks = {} if words == message.get("content") else {_OWN_WORDS: words}
        elif role != "system":
            reader = RequestReader(harness)
        elif has_begun and harness == "claude_code":  # It attaches files under this role too.
            marks = {_DETACHED: True}
        marked.append(message | marks if marks else message)
    return marked


def detached_output(content: Any) -> Message:
    """A message for text or media that neither the user nor the model wrote."""
    return {"role": "tool", "content": content, _DETACHED: True}


def message_fields(message: Any) -> Mapping[str, Any]:
    """A message's own fields, out of any wrapper. A serialised object is only ever read."""
    if type(message) is not dict:
        if isinstance(message, str):
            return {"role": "user", "content": message}
        if isinstance(message, tuple | list) and len(message) == 2:
            return {"role": message[0], "content": message[1]}
        message = as_mapping(message)
    fields: Mapping[str, Any] = message
    if "content" in fields:
        return fields
    match fields:
        case {"lc": _, "id": [*_, str(class_name)], "kwargs": dict(kwargs)}:
            return {"type": class_name, **kwargs}
        case {"type": str(kind), "data": dict(data)} if "content" in data:
            return {**data, "type": kind}
    return fields


def role_of(fields: Mapping[str, Any]) -> str | None:
    """The Chat role of a message or a Responses item; None if it is neither."""
    name = fields.get("role") or fields.get("type")
    if not isinstance(name, str):
        return None
    if role := _ROLES.get(name) or _ROLES.get(name.lower()):
        return role
    if name.endswith(_ASSISTANT_ITEMS):
        return "assistant"
    return "tool" if name.endswith(_TOOL_ITEMS) else None


def count_instructions(messages: Iterable[Mapping[str, Any]]) -> int:
    """How many system and developer messages open a conversation."""
    return sum(1 for _ in takewhile(lambda m: role_of(m) in ("system", "developer"), messages))


def is_item(fields: Mapping[str, Any]) -> bool:
    """Whether this is a Responses item that is not a message, such as a function call."""
    kind = fields.get("type")
    return (
        isinstance(kind, str)
        and kind.endswith(_ASSISTANT_ITEMS + _TOOL_ITEMS)
        and not fields.get("role")
    )


class History:
    """Builds Chat messages one source message at a time. What it has given out never changes."""

    def __init__(self) -> None:
        self._messages: list[Message] = []
        self._unanswered: list[Message] = []
        # Chat takes only text as a call's result, so images follow all the results of a turn.
        self._attachments: list[Message] = []

    def messages(self) -> list[Message]:
        if self._attachments:
            return [*self._messages, detached_output(self._attachments.copy())]
        return self._messages.copy()

    def add(self, message: Any) -> None:
        fields = message_fields(message)
        role = role_of(fields)
        if role is None:
            raise InputError(_explain_no_role(fields))
        text = fields.get("content")
        if type(text) is str and role != "assistant" and not fields.get("tool_calls"):
            self._add_plain(role, fields, Content([text]))
            return
        if only_declares_tools(fields):
            return
        item = is_item(fields)
        try:
            content = read_content({"content": [fields]} if item else fields)
        except RecursionError:
            raise InputError("its content is nested too deeply") from None
        for result in content.results:
            self._add_result(*result)
        if role == "assistant":
            self._add_assistant(fields, content, item)
        elif content.calls:
            raise InputError(f"only the assistant can call a tool, but the role is {role!r}")
        elif content.parts or not content.results:
            self._add_plain(role, fields, content)

    def _add_plain(self, role: str, fields: Mapping[str, Any], content: Content) -> None:
        is_output = content.holds_output or _was_not_typed(fields)
        if fields.get(_DETACHED) or is_item(fields) or (role == "user" and is_output):
            self._append(detached_output(content.for_chat()), fields.get("name"))
        elif role == "tool":
            call_id = fields.get("tool_call_id") or fields.get("call_id")
            self._add_result(call_id, fields.get("name"), content)
        else:
            message: Message = {"role": role, "content": content.for_chat()}
            if role == "user" and (words := _typed_part(fields, content)) is not None:
                message[_OWN_WORDS] = words
            self._append(message, fields.get("name"))

    def _add_assistant(self, fields: Mapping[str, Any], content: Content, item: bool) -> None:
        if item and not (content.calls or content.parts):
            return
        text, calls = content.text(), content.calls
        previous = self._messages[-1] if self._messages else {}
        # The Responses API spreads one turn over several items, which Chat needs as one message.
        continues = item or ("tool_calls" in previous and fields.get("type") == "message")
        if continues and previous.get("role") == "assistant":
            self._messages.pop()
            text = "\n".join(filter(None, [previous["content"], text]))
            calls = previous.get("tool_calls", []) + calls
        message: Message = {"role": "assistant", "content": text}
        if calls:
            message.update(content=text or None, tool_calls=calls)
        self._append(message, None if item else fields.get("name"))
        for position, call in enumerate(calls):
            call["id"] = call["id"] or f"call_{len(self._messages)}_{position}"
        self._unanswered = calls.copy()

    def _add_result(self, call_id: Any, tool: Any, content: Content) -> None:
        call_id = str(call_id) if call_id else self._oldest_unanswered(tool)
        self._unanswered = [call for call in self._unanswered if call["id"] != call_id]
        if call_id is None:
            self._append(detached_output(content.for_chat()), tool)
            return
        self._attachments += content.take_media()
        self._messages.append({"role": "tool", "tool_call_id": call_id, "content": content.text()})

    def _oldest_unanswered(self, tool: Any) -> str | None:
        """Legacy function calls and Gemini have no ids: results go by name, then by order."""
        named = [call for call in self._unanswered if call[call["type"]]["name"] == tool]
        return next((call["id"] for call in named or self._unanswered), None)

    def _append(self, message: Message, name: Any) -> None:
        if self._attachments:
            self._messages.append(detached_output(self._attachments))
            self._attachments = []
        if isinstance(name, str) and _is_valid_name(name):
            message["name"] = name
        self._messages.append(message)


def _typed_part(fields: Mapping[str, Any], content: Content) -> str | None:
    """The user's own words in a user message. None if it holds no other text."""
    if isinstance(marked := fields.get(_OWN_WORDS), str):
        return marked
    texts = [part for part in content.parts if isinstance(part, str) and part not in content.quoted]
    typed = typed_words(texts)
    return "\n".join(texts) if typed is None and content.quoted else typed


def _was_not_typed(fields: Mapping[str, Any]) -> bool:
    """smolagents sends a tool's result as the user's, and LangChain's middleware its summaries."""
    extra = fields.get("additional_kwargs")
    is_made_up = isinstance(extra, Mapping) and "lc_source" in extra
    is_an_agents = fields.get("type") == "agent_message"
    return is_made_up or is_an_agents or fields.get("role") == "tool-response"


def _explain_no_role(fields: Mapping[str, Any]) -> str:
    name = fields.get("role") or fields.get("type")
    if name == "item_reference":
        return "an item_reference points to content that only the provider has"
    return "a message needs a role" if name is None else f"unknown role or type {name!r:.60}"
