"""The APIs whose answers the proxy judges, by how their paths end."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from spex_agents.chat.answers import Answer
from spex_agents.proxy.apis import chat, edits, messages, replans, responses
from spex_agents.proxy.apis.stream import Assembler
from spex_agents.proxy.strict_json import Json


class Api(NamedTuple):
    """One API's wire format.

    answers: reads a whole body, given the request, into all that a client may run.
    assembler: puts a stream together. None if the API has no streams.
    replan: see `replans`. None if the API asks no model for a plan.
    edit, edit_stream: see `edits`.
    keeps_history: whether a later request can point to its answers.
    """

    answers: Callable[[Json, Json], list[Answer]]
    assembler: Callable[[], Assembler] | None
    replan: Callable[[Json, Json, str], Json] | None
    edit: Callable[[Json, Sequence[Json]], None]
    edit_stream: Callable[[list[Json], Sequence[Json]], Iterable[Json]]
    keeps_history: bool = False


_RESPONSES = Api(
    responses.answers,
    responses.ResponsesAssembler,
    replans.responses_replan,
    edits.edit_response,
    edits.edit_response_stream,
    keeps_history=True,
)

APIS = {
    "/chat/completions": Api(
        chat.answers,
        chat.ChatAssembler,
        replans.chat_replan,
        edits.edit_chat,
        edits.edit_chat_stream,
    ),
    "/responses": _RESPONSES,
    "/responses/compact": _RESPONSES._replace(
        answers=responses.new_calls_in_compaction, assembler=None, replan=None
    ),
    "/v1/messages": Api(
        messages.answers,
        messages.MessagesAssembler,
        replans.messages_replan,
        edits.edit_message,
        edits.edit_message_stream,
    ),
}
