"""Conversations: one record for each assistant turn, with the messages before it as its request."""

from dataclasses import replace
from typing import Any

from spex_agents.chat.conversation import History, is_item, message_fields, role_of
from spex_agents.chat.request import Request
from spex_agents.errors import InputError
from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.logs.payloads.request import request_of, system_messages
from spex_agents.logs.payloads.values import id_in, is_message, unwrap_json
from spex_agents.records.documents import Document
from spex_agents.records.record import BadRecord, Record


class ConversationReader(Reader):
    """An object with a list of messages, and perhaps tools and a system prompt."""

    name = "conversation"

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        return messages_key(value) is not None

    def read(self, document: Document) -> Records:
        value, place = document.value, document.place
        key = messages_key(value)
        messages = unwrap_json(value[key])
        if not isinstance(messages, list):
            raise InputError(f'"{key}" must be a list, not {messages!r:.40}')
        name = id_in(*map(value.get, ("id", "conversation_id", "thread_id", "session_id")))
        settings = replace(request_of({**value, "messages": ""}), messages=[])
        turns = _Turns(name or place, settings)
        for message in system_messages(value):
            yield from turns.add(message, place)
        for index, message in enumerate(messages):
            yield from turns.add(message, place, f"{key}[{index}]: ")
        yield from turns.finish(place)


class MessageStreamReader(Reader):
    """Bare messages or Responses items: a file, or each array in it, is one conversation."""

    name = "conversation"
    scope = "file"

    def __init__(self) -> None:
        self._turns: _Turns | None = None
        self._place = ""

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        return is_message(value) and "messages" not in value

    def read(self, document: Document) -> Records:
        if self._turns is None or document.item == 0:
            yield from self.finish()
            self._place = document.place.removesuffix("[0]")
            self._turns = _Turns(self._place, Request())
        yield from self._turns.add(document.value, document.place)

    def finish(self) -> Records:
        return self._turns.finish(self._place) if self._turns else ()


def messages_key(value: dict[str, Any]) -> str | None:
    if "messages" in value:
        return "messages"
    lists = (key for key, member in value.items() if isinstance(member, list) and member)
    return next((key for key in lists if is_message(value[key][0])), None)


class _Turns:
    """Cuts one conversation into records. After an unreadable message they carry no messages."""

    def __init__(self, name: str, settings: Request) -> None:
        self._name = name
        self._settings = settings
        self._history: History | None = History()
        self._count = 0
        # The Responses API spreads a turn over several items, so a turn waits for what follows.
        self._open: Record | None = None

    def add(self, message: Any, place: str, position: str = "") -> Records:
        try:
            fields = message_fields(message)
        except InputError:
            fields = {}
        is_turn = role_of(fields) == "assistant"
        if is_turn and self._open and (items := _joined(self._open.plan, message)):
            self._open = replace(self._open, plan=items)
        else:
            yield from self._close()
            if is_turn:
                self._begin(message if isinstance(message, dict) else dict(fields), place)
        try:
            (self._history or History()).add(message)
        except InputError as error:
            self._history = None
            if not is_turn:  # A turn's own fault shows when its plan is parsed.
                yield BadRecord(self._name, place, f"{position}{error}")

    def finish(self, place: str) -> Records:
        yield from self._close()
        if not self._count and self._history:
            cause = 'the conversation has no assistant turn, and no "plan"'
            yield BadRecord(self._name, place, cause)

    def _begin(self, plan: dict[str, Any], place: str) -> None:
        self._count += 1
        messages = self._history.messages() if self._history else []
        if messages and all(message["role"] == "assistant" for message in messages):
            # Bare answers are no conversation: none of them was asked with those before it.
            self._history, messages = History(), []
        request = Request(messages, self._settings.tools, self._settings.options)
        name = f"{self._name}#{self._count}"
        self._open = Record(name, place, [plan] if is_item(plan) else plan, request)

    def _close(self) -> Records:
        closed, self._open = self._open, None
        return (closed,) if closed else ()


def _joined(plan: Any, message: Any) -> list[Any] | None:
    """The turn so far and this message as one list of Responses items, if that is what they are."""
    if not isinstance(message, dict):
        return None
    if isinstance(plan, list):
        return [*plan, message] if is_item(message) or message.get("type") == "message" else None
    if is_item(message) and plan.get("role") and not plan.get("tool_calls"):
        return [{**plan, "type": "message"}, message]
    return None
