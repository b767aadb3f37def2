"""Chat messages as LangChain's, built once for a long run and lent to one call at a time."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from langchain_core.messages import AIMessage, BaseMessage, convert_to_messages
from langchain_core.messages.tool import invalid_tool_call

from spex_agents.chat.conversation import Message
from spex_agents.models.history import REMEMBERED_MESSAGES, arguments_object
from spex_agents.recent import Recent


class _Built(NamedTuple):
    source: Message  # Held so that no other object can get its id.
    fields: dict[str, Any]  # A private copy, which shows whether a model has changed them.
    idle: list[BaseMessage]


class MessagePool:
    """Building every message anew at each turn would cost more than the agent's own turn.

    A model may change the messages that it is given. So calls that run at once never share one, and
    one that has been changed is not used again.
    """

    def __init__(self) -> None:
        self._built: Recent[int, _Built] = Recent(REMEMBERED_MESSAGES)

    @contextmanager
    def lend(self, sources: list[Message]) -> Iterator[list[BaseMessage]]:
        *earlier, last = sources
        messages, homes = [], []
        for source in earlier:
            built = self._built.get(id(source)) or self._add(source)
            try:
                message = built.idle.pop()
            except IndexError:
                message = _build(source)
            messages.append(message if message.__dict__ == built.fields else _build(source))
            homes.append(built.idle)
        final = _build(last)
        # Part of a cache's key but sent to no provider: this misses a cache inside any wrapper.
        final.response_metadata["spex_sample"] = uuid.uuid4().hex
        try:
            yield [*messages, final]
        finally:
            for home, message in zip(homes, messages, strict=True):
                home.append(message)

    def _add(self, source: Message) -> _Built:
        message = _build(source)
        return self._built.put(id(source), _Built(source, copied(vars(message)), [message]))


def copied(data: Any) -> Any:
    """A deep copy of JSON data, several times quicker than `copy.deepcopy`."""
    if type(data) is dict:
        return {key: copied(value) for key, value in data.items()}
    return list(map(copied, data)) if type(data) is list else data


def _build(message: Message) -> BaseMessage:
    content = copied(message["content"] or "")
    if message["role"] != "assistant":
        return convert_to_messages([message | {"content": content}])[0]
    calls, invalid = [], []
    for call in message.get("tool_calls", ()):
        name, text = call["function"]["name"], call["function"]["arguments"]
        if (arguments := arguments_object(text)) is not None:
            calls.append({"name": name, "args": arguments, "id": call["id"]})
        else:  # An earlier slip of the solver's is part of the history too.
            invalid.append(invalid_tool_call(name=name, args=text, id=call["id"]))
    return AIMessage(
        content, name=message.get("name"), tool_calls=calls, invalid_tool_calls=invalid
    )
