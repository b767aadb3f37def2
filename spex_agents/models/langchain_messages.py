"""Chat messages as LangChain's, built once for a long run and lent to one call at a time."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from operator import itemgetter, ne
from typing import Any, NamedTuple

from langchain_core.messages import AIMessage, BaseMessage, convert_to_messages
from langchain_core.messages.tool import invalid_tool_call

from spex_agents.chat.conversation import Message, count_instructions
from spex_agents.chat.growing import LastTurn, shared_length
from spex_agents.models.history import arguments_object
from spex_agents.models.thoughts import REASONING_BLOCKS

_CALLS_AT_ONCE = 8  # On one conversation, as with several samples of one model.


class _Built(NamedTuple):
    messages: list[BaseMessage]
    contents: list[Any]  # Private copies, which show whether a model has changed a message.


class MessagePool:
    """Building every message anew at each turn would cost more than the agent's own turn.

    A model may change the messages that it is given. So calls that run at once never share one,
    and messages are built again if their first call changed anything or a later one their content.
    """

    def __init__(self) -> None:
        self._last: LastTurn[_Built] = LastTurn(_CALLS_AT_ONCE)

    @contextmanager
    def lend(self, sources: list[Message]) -> Iterator[list[BaseMessage]]:
        *earlier, last = sources
        start = count_instructions(earlier)
        dialogue = earlier[start:]
        reused, contents = self._take(dialogue)
        new = list(map(_build, dialogue[len(reused) :]))
        as_built = [copied(vars(message)) for message in new]
        final = _build(last)
        # Part of a cache's key but sent to no provider: this misses a cache inside any wrapper.
        final.response_metadata["spex_sample"] = uuid.uuid4().hex
        try:
            yield [*map(_build, earlier[:start]), *reused, *new, final]
        finally:
            intact = shared_length(list(map(vars, new)), as_built, ne)
            contents += [fields["content"] for fields in as_built[:intact]]
            self._last.keep(dialogue, _Built(reused + new[:intact], contents))

    def _take(self, dialogue: list[Message]) -> _Built:
        built, same = self._last.take(dialogue)
        if built is None:
            return _Built([], [])
        contents = list(map(itemgetter("content"), map(vars, built.messages[:same])))
        intact = shared_length(contents, built.contents, ne)
        return _Built(built.messages[:intact], built.contents[:intact])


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
    if reasoning := copied(message.get(REASONING_BLOCKS)):
        content = [*reasoning, {"type": "text", "text": content}] if content else reasoning
    return AIMessage(
        content,
        name=message.get("name"),
        tool_calls=calls,
        invalid_tool_calls=invalid,
        response_metadata=dict(message.get("response_metadata", {})),
    )
