"""A conversation, rewritten so that one provider takes it. The messages given never change."""

import hashlib
import json
import re
from typing import Any

from spex_agents.chat.conversation import Message
from spex_agents.models.dialects import Dialect
from spex_agents.plans.answer import CUSTOM_INPUT
from spex_agents.recent import Recent

REMEMBERED_MESSAGES = 8192

_NO_RESULT = "No result was recorded for this call."
_AFTER_RESULTS: Message = {"role": "assistant", "content": "OK."}
_GO_ON: Message = {"role": "user", "content": "Continue."}
_INSTRUCTING = ("system", "developer")


class HistoryWriter:
    """Writes Chat messages in one dialect.

    A long run sends the same message objects at every turn, so what was written for each is
    remembered, and the very same object is returned again.
    """

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._is_valid_id = re.compile(dialect.call_ids).fullmatch
        # By the message's id. The entry holds the message, so that no other can get that id.
        self._written: Recent[int, tuple[Message, Message]] = Recent(REMEMBERED_MESSAGES)

    def write(self, messages: list[Message]) -> list[Message]:
        """Each call gets an id of its own, and is followed at once by exactly one result."""
        sent: list[Message] = []
        used_ids: set[str] = set()
        waiting: list[tuple[Any, str]] = []  # For each call without a result: its id, old and new.
        held: list[Message] = []  # What came between a call and its result.
        for message in messages:
            role = message["role"]
            if role == "assistant":
                if waiting or held:
                    self._close_turn(sent, waiting, held)
                if message.get("content") or message.get("tool_calls"):
                    sent.append(self._assistant(message, used_ids, waiting))
            elif role == "tool" and (call_id := _take(waiting, message.get("tool_call_id"))):
                sent.append(self._result(message, call_id))
            else:
                held.append(message)
        self._close_turn(sent, waiting, held)
        if not self._dialect.final_assistant and sent and sent[-1]["role"] == "assistant":
            sent.append(_GO_ON)
        return sent

    def _close_turn(
        self, sent: list[Message], waiting: list[tuple[Any, str]], held: list[Message]
    ) -> None:
        sent += [{"role": "tool", "tool_call_id": new, "content": _NO_RESULT} for _, new in waiting]
        for message in held:
            previous = sent[-1]["role"] if sent else "system"
            if previous == "tool" and not self._dialect.user_after_tool:
                sent.append(_AFTER_RESULTS)
            role = self._role(message["role"], is_late=previous not in _INSTRUCTING)
            known = self._written.get(id(message))
            sent.append(
                known[1] if known and known[1]["role"] == role else self._plain(message, role)
            )
        waiting.clear()
        held.clear()

    def _role(self, role: str, is_late: bool) -> str:
        """A tool's output that answers no call can only be sent as the user's."""
        if role not in _INSTRUCTING or (is_late and not self._dialect.late_system):
            return "user"
        return role if self._dialect.developer_role else "system"

    def _plain(self, message: Message, role: str) -> Message:
        written = {"role": role, "content": message.get("content") or "", **self._name(message)}
        return self._remember(message, written)

    def _result(self, message: Message, call_id: str) -> Message:
        known = self._written.get(id(message))
        if known and known[1].get("tool_call_id") == call_id:
            return known[1]
        written = {"role": "tool", "tool_call_id": call_id, "content": message.get("content") or ""}
        return self._remember(message, written)

    def _assistant(
        self, message: Message, used_ids: set[str], waiting: list[tuple[Any, str]]
    ) -> Message:
        known = self._written.get(id(message))
        calls = message.get("tool_calls") or ()
        if known:
            for call, written in zip(calls, known[1].get("tool_calls", ()), strict=True):
                if written["id"] in used_ids:
                    break
                used_ids.add(written["id"])
                waiting.append((call["id"], written["id"]))
            else:
                return known[1]
        for call in calls[len(waiting) :]:
            waiting.append((call["id"], self._new_id(call["id"], used_ids)))
        written = {"role": "assistant", "content": message.get("content") or None}
        if calls:
            pairs = zip(calls, waiting, strict=True)
            written["tool_calls"] = [self._call(call, new) for call, (_, new) in pairs]
        written = with_placeholders(written | self._name(message), self._dialect)
        return self._remember(message, written)

    def _new_id(self, call_id: Any, used_ids: set[str]) -> str:
        """Every provider takes nine letters or digits. A digest keeps its prompt cache valid."""
        new = call_id if isinstance(call_id, str) and self._is_valid_id(call_id) else ""
        while not new or new in used_ids:
            new = hashlib.sha256(ascii((call_id, new, len(used_ids))).encode()).hexdigest()[:9]
        used_ids.add(new)
        return new

    def _call(self, call: dict[str, Any], call_id: str) -> dict[str, Any]:
        if custom := call.get("custom"):
            if self._dialect.custom_tools:
                return {"id": call_id, "type": "custom", "custom": custom}
            name, arguments = custom["name"], _as_object(CUSTOM_INPUT, custom["input"])
        else:
            name, arguments = call["function"]["name"], call["function"]["arguments"]
            if not self._dialect.broken_arguments and arguments_object(arguments) is None:
                arguments = _as_object("invalid_json", arguments)
        function = {"name": name, "arguments": arguments if arguments.strip() else "{}"}
        return {"id": call_id, "type": "function", "function": function}

    def _name(self, message: Message) -> Message:
        return (
            {"name": message["name"]} if self._dialect.message_names and "name" in message else {}
        )

    def _remember(self, message: Message, written: Message) -> Message:
        written = {key: _encodable(value) for key, value in written.items()}
        self._written.put(id(message), (message, written))
        return written


def with_placeholders(message: Message, dialect: Dialect) -> Message:
    """Adds what a thinking model wants back on its turns. Another model's reasoning is not sent."""
    if message.get("role") != "assistant":
        return message
    if dialect.reasoning_content is not None:
        message = message | {"reasoning_content": dialect.reasoning_content}
    if dialect.thought_signature is not None and message.get("tool_calls"):
        extra = {"extra_content": {"google": {"thought_signature": dialect.thought_signature}}}
        message = message | {"tool_calls": [call | extra for call in message["tool_calls"]]}
    return message


def arguments_object(arguments: str) -> dict[str, Any] | None:
    """A call's arguments, or None if they are not a JSON object."""
    try:
        parsed = json.loads(arguments.strip() or "{}")
    except (ValueError, RecursionError):
        return None
    return parsed if isinstance(parsed, dict) else None


def _take(waiting: list[tuple[Any, str]], call_id: Any) -> str | None:
    """The new id of the first waiting call that a result answers."""
    for index, (old, new) in enumerate(waiting):
        if old == call_id:
            del waiting[index]
            return new
    return None


def _as_object(name: str, text: str) -> str:
    return json.dumps({name: text}, ensure_ascii=False)


def _encodable(value: Any) -> Any:
    """A program that cuts text inside an emoji leaves half of a pair, which UTF-8 cannot hold."""
    if isinstance(value, dict):
        return {key: _encodable(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_encodable, value))
    if isinstance(value, str) and not value.isascii():
        return value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return value
