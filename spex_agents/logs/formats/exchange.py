"""One model call: a request with its response, or a response alone."""

from dataclasses import replace
from typing import Any

from spex_agents.chat.conversation import message_fields, role_of
from spex_agents.logs.formats.conversation import messages_key
from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.logs.payloads.answer import with_ending
from spex_agents.logs.payloads.turn import turn_of
from spex_agents.logs.payloads.values import (
    id_in,
    is_message,
    is_response,
    object_in,
    thread_in,
    time_of,
)
from spex_agents.records.documents import Document
from spex_agents.records.record import Record

_REQUEST_KEYS = ("request", "request_body", "inputs", "input", "messages", "prompt", "contents")
_RESPONSE_KEYS = ("response", "response_body", "outputs", "output", "completion")


class ExchangeReader(Reader):
    name = "exchange"

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        if is_response(value) or "request" in value:
            return True
        paired = value.keys() & _REQUEST_KEYS and value.keys() & _RESPONSE_KEYS
        return bool(paired) and not _ends_with_answer(value)

    def read(self, document: Document) -> Records:
        value = document.value
        output = value if is_response(value) else _first(value, _RESPONSE_KEYS)
        name = id_in(value.get("id"), value.get("request_id"), object_in(output).get("id"))
        inputs = [_first(value, _REQUEST_KEYS), value]
        if is_response(value):  # Its own settings are those that the provider filled in.
            inputs.pop()
        else:
            output = with_ending(output, value)
        turn = turn_of(name, document.place, inputs, output, value.get("error"))
        if isinstance(turn, Record):
            turn = replace(turn, time=time_of(value) or turn.time, thread=thread_in(value))
        yield turn


def _first(value: dict[str, Any], keys: tuple[str, ...]) -> Any:
    return next((value[key] for key in keys if value.get(key)), None)


def _ends_with_answer(value: dict[str, Any]) -> bool:
    """If so, this is a whole conversation, and an output beside it only repeats its last turn."""
    key = messages_key(value)
    match value[key] if key in _REQUEST_KEYS else None:
        case [*_, last] if is_message(last):
            return role_of(message_fields(last)) == "assistant"
    return False
