"""Conversations: one record for each assistant turn, with the messages before it as its request."""

from dataclasses import replace
from typing import Any

from spex_agents.chat.conversation import History, is_item, message_fields, role_of
from spex_agents.chat.request import Request, system_messages
from spex_agents.errors import InputError
from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.logs.gaps import NO_TEXT, NO_TOOLS, has_calls, was_redacted
from spex_agents.logs.payloads.request import asked_in
from spex_agents.logs.payloads.split_turns import joined_items, joined_messages
from spex_agents.logs.payloads.ui_messages import is_ui_answer, ui_steps, without_data_parts
from spex_agents.logs.payloads.values import (
    id_in,
    is_message,
    object_in,
    thread_in,
    time_of,
    unwrap_json,
)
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
        settings, annotations = asked_in({**value, "messages": ""})
        shared = Record(
            name or place,
            place,
            None,
            replace(settings, messages=[]),
            time=time_of(value),
            thread=thread_in(value) or name or place,
            annotations=annotations,
        )
        turns = _Turns(shared)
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
            self._turns = _Turns(Record(self._place, self._place, None, thread=self._place))
        yield from self._turns.add(document.value, document.place)

    def finish(self) -> Records:
        return self._turns.finish(self._place) if self._turns else ()


def messages_key(value: dict[str, Any]) -> str | None:
    if "messages" in value:
        return "messages"
    lists = (key for key, member in value.items() if isinstance(member, list) and member)
    return next((key for key in lists if is_message(value[key][0])), None)


class _Turns:
    """Cuts one conversation into records. After an unreadable message they carry no messages.

    `shared` is a record with what all of them have in common: name, tools, thread and time.
    """

    def __init__(self, shared: Record) -> None:
        self._shared = shared
        self._history: History | None = History()
        self._count = 0
        self._has_calls = False
        self._is_redacted = False
        self._searched = 0
        # A turn may be spread over several messages, so it waits for what follows.
        self._open: Record | None = None
        self._open_messages: list[Any] = []

    def add(self, message: Any, place: str, position: str = "") -> Records:
        try:
            if is_ui_answer(message):
                yield from self._add_ui_answer(message, place)
            elif (fields := _fields(message)) and role_of(fields) == "assistant":
                yield from self._add_answer(message if isinstance(message, dict) else fields, place)
            else:
                yield from self._close()
                (self._history or History()).add(without_data_parts(message))
        except InputError as error:
            self._history = None
            yield BadRecord(self._shared.id, place, f"{position}{error}")

    def finish(self, place: str) -> Records:
        yield from self._close()
        if not self._count and self._history:
            cause = 'the conversation has no assistant turn, and no "plan"'
            yield BadRecord(self._shared.id, place, cause)

    def _add_answer(self, message: dict[str, Any], place: str) -> Records:
        if self._open and (items := joined_items(self._open.plan, message)):
            self._open = replace(self._open, plan=items)
            self._open_messages.append(message)
        elif self._open and (whole := self._continued(self._open, message)):
            self._open, self._open_messages = replace(self._open, plan=whole), [whole]
        else:
            yield from self._close()
            self._begin([message] if is_item(message) else message, place, time_of(message))
            self._open_messages = [message]

    def _continued(self, turn: Record, message: dict[str, Any]) -> dict[str, Any] | None:
        """Bare answers, with no question before them, are each a turn."""
        return joined_messages(turn.plan, message) if turn.request.messages else None

    def _add_ui_answer(self, message: dict[str, Any], place: str) -> Records:
        yield from self._close()
        time = time_of(message) or time_of(object_in(message.get("metadata")))
        for step in ui_steps(message):
            self._has_calls = True  # The SDK runs native calls only.
            self._begin(step.plan, place, time)
            self._open_messages = step.messages
            yield from self._close()

    def _begin(self, plan: Any, place: str, time: str | None) -> None:
        self._count += 1
        shared = self._shared
        messages = self._history.messages() if self._history else []
        if messages and all(message["role"] == "assistant" for message in messages):
            # In a list of answers with no question, earlier answers are not a later one's history.
            self._history, messages = History(), []
        self._is_redacted = self._is_redacted or any(map(was_redacted, messages[self._searched :]))
        self._searched = len(messages)
        self._open = Record(
            f"{shared.id}#{self._count}",
            place,
            plan,
            Request(messages, shared.request.tools, shared.request.options, shared.request.store),
            time=time or shared.time,
            thread=shared.thread,
            lacks=NO_TEXT if self._is_redacted else None,
            annotations=shared.annotations,
        )

    def _close(self) -> Records:
        record, self._open = self._open, None
        if record is None:
            return ()
        try:
            for message in self._open_messages:
                (self._history or History()).add(message)
        except InputError:
            self._history = None  # The fault shows in this row, when its plan is parsed.
        request = record.request
        if record.lacks or request.tools or not request.messages or not self._history:
            return (record,)
        self._has_calls = self._has_calls or has_calls(self._history.messages()[-1])
        return (replace(record, lacks=NO_TOOLS) if self._has_calls else record,)


def _fields(message: Any) -> dict[str, Any]:
    try:
        return dict(message_fields(message))
    except InputError:
        return {}
