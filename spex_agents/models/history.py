"""A conversation, rewritten so that one provider takes it. The messages given never change."""

import hashlib
import json
import re
import threading
from typing import Any, NamedTuple

from spex_agents.chat.conversation import Message, count_instructions
from spex_agents.chat.growing import LastTurn
from spex_agents.models.dialects import Dialect
from spex_agents.models.thoughts import THOUGHTS
from spex_agents.models.tool_limits import sent_name
from spex_agents.plans.answer import CUSTOM_INPUT

_NO_RESULT = "No result was recorded for this call."
_AFTER_RESULTS: Message = {"role": "assistant", "content": "OK."}
_GO_ON: Message = {"role": "user", "content": "Continue."}
_INSTRUCTING = ("system", "developer")
# Claude Code's first system block. Anthropic drops all of a block that starts with it, and it
# changes from one request to the next.
_ATTRIBUTION = re.compile(r"\Ax-anthropic-billing-header:.*\n*")


class HistoryWriter:
    """Writes Chat messages in one dialect.

    A long run sends the same message objects at every turn. Only its last turn is written again,
    and the earlier messages come back as the very same objects. Of the `Thoughts` in messages, it
    writes those whose author it is.
    """

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._last: LastTurn[_SentHistory] = LastTurn()
        # Calls that start at once take turns, or all but one would write the whole history again.
        self._writing = threading.Lock()

    def write(self, messages: list[Message]) -> list[Message]:
        """Each call gets an id of its own, and is followed at once by exactly one result."""
        start = count_instructions(messages)
        instructions, dialogue = messages[:start], messages[start:]
        sent = _SentHistory(self._dialect, self).write(_without_attribution(instructions), 0)
        with self._writing:
            history, same = self._last.take(dialogue)
            history = history or _SentHistory(self._dialect, self)
            sent += history.write(dialogue, same)
            self._last.keep(dialogue, history)
        if not self._dialect.final_assistant and sent and sent[-1]["role"] == "assistant":
            sent.append(_GO_ON)
        return sent


class _TurnStart(NamedTuple):
    """How far the writing had come at an assistant message."""

    read: int
    written: int
    ids: int


class _SentHistory:
    """One conversation as it is sent, which can be written on from the start of any turn."""

    def __init__(self, dialect: Dialect, author: object) -> None:
        self._dialect = dialect
        self._author = author
        self._is_valid_id = re.compile(dialect.call_ids).fullmatch
        self._sent: list[Message] = []
        self._used_ids: dict[str, None] = {}  # In the order of their use.
        self._turns: list[_TurnStart] = []
        self._waiting: list[tuple[Any, str]] = []  # For a call without a result: old id, new id.
        self._held: list[Message] = []  # What came between a call and its result.

    def write(self, messages: list[Message], unchanged: int) -> list[Message]:
        """The first `unchanged` messages are those that it was given last time."""
        for index in range(self._rewind(unchanged), len(messages)):
            message = messages[index]
            role, content = message["role"], message.get("content") or ""
            if role == "assistant":
                self._close_turn()
                self._turns.append(_TurnStart(index, len(self._sent), len(self._used_ids)))
                if content or message.get("tool_calls"):
                    self._send(self._assistant(message))
            elif role == "tool" and (call_id := _take(self._waiting, message.get("tool_call_id"))):
                self._send({"role": "tool", "tool_call_id": call_id, "content": content})
            else:
                self._held.append(message)
        self._close_turn()
        return self._sent

    def _rewind(self, unchanged: int) -> int:
        """Goes back to the last turn that starts among the unchanged messages; gives its index."""
        while self._turns and self._turns[-1].read >= unchanged:
            self._turns.pop()
        start = self._turns.pop() if self._turns else _TurnStart(0, 0, 0)
        del self._sent[start.written :]
        while len(self._used_ids) > start.ids:
            self._used_ids.popitem()
        return start.read

    def _close_turn(self) -> None:
        for _, call_id in self._waiting:
            self._send({"role": "tool", "tool_call_id": call_id, "content": _NO_RESULT})
        for message in self._held:
            previous = self._sent[-1]["role"] if self._sent else "system"
            if previous == "tool" and not self._dialect.user_after_tool:
                self._send(_AFTER_RESULTS)
            role = self._role(message["role"], is_late=previous not in _INSTRUCTING)
            self._send(
                {"role": role, "content": message.get("content") or ""} | self._name(message)
            )
        self._waiting.clear()
        self._held.clear()

    def _role(self, role: str, is_late: bool) -> str:
        """A tool's output that answers no call can only be sent as the user's."""
        if role not in _INSTRUCTING or (is_late and not self._dialect.late_system):
            return "user"
        return role if self._dialect.developer_role else "system"

    def _assistant(self, message: Message) -> Message:
        written: Message = {"role": "assistant", "content": message.get("content") or None}
        for call in message.get("tool_calls") or ():
            call_id = self._new_id(call["id"])
            self._waiting.append((call["id"], call_id))
            written.setdefault("tool_calls", []).append(self._call(call, call_id))
        written = with_placeholders(written | self._name(message), self._dialect)
        if (thoughts := message.get(THOUGHTS)) and thoughts.author is self._author:
            written = thoughts.added_to(written)
        return written

    def _new_id(self, call_id: Any) -> str:
        """Every provider takes nine letters or digits. A digest keeps its prompt cache valid."""
        used = self._used_ids
        new = call_id if isinstance(call_id, str) and self._is_valid_id(call_id) else ""
        while not new or new in used:
            new = hashlib.sha256(ascii((call_id, new, len(used))).encode()).hexdigest()[:9]
        used[new] = None
        return new

    def _call(self, call: dict[str, Any], call_id: str) -> dict[str, Any]:
        if custom := call.get("custom"):
            if self._dialect.custom_tools:
                custom = custom | {"name": sent_name(custom["name"])}
                return {"id": call_id, "type": "custom", "custom": custom}
            name, arguments = custom["name"], _as_object(CUSTOM_INPUT, custom["input"])
        else:
            name, arguments = call["function"]["name"], call["function"]["arguments"]
            if not self._dialect.broken_arguments and arguments_object(arguments) is None:
                arguments = _as_object("invalid_json", arguments)
        function = {"name": sent_name(name), "arguments": arguments if arguments.strip() else "{}"}
        return {"id": call_id, "type": "function", "function": function}

    def _name(self, message: Message) -> Message:
        return (
            {"name": message["name"]} if self._dialect.message_names and "name" in message else {}
        )

    def _send(self, message: Message) -> None:
        self._sent.append(_encodable(message))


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


def _without_attribution(instructions: list[Message]) -> list[Message]:
    match instructions:
        case [{"content": str(text)} as first, *rest] if header := _ATTRIBUTION.match(text):
            text = text[header.end() :]
            return [first | {"content": text}, *rest] if text else rest
    return instructions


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
