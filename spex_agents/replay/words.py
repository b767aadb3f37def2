"""What the user and the models said, as text for a report."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from spex_agents.chat.answers import read_answers
from spex_agents.chat.conversation import Message
from spex_agents.errors import SpexError
from spex_agents.logs.gaps import NO_SCHEMAS, NO_TOOLS
from spex_agents.records.record import Record

_LONGEST_USER_MESSAGE = 2000


def text_of(message: Message) -> str:
    """An image or a file stands as its type in brackets."""
    content = message.get("content")
    if isinstance(content, list):
        return "\n".join(map(_text_of_part, content))
    return content if isinstance(content, str) else ""


def last_user_index(messages: list[Message]) -> int | None:
    for index in range(len(messages) - 1, -1, -1):
        if messages[index].get("role") == "user":
            return index
    return None


def last_user_message(messages: list[Message]) -> str | None:
    """Cut short if it is long, since every turn of a run repeats it."""
    index = last_user_index(messages)
    return None if index is None else cut(text_of(messages[index]), _LONGEST_USER_MESSAGE)


def has_conversation(record: Record) -> bool:
    """Whether the log kept all that was said before the turn."""
    return bool(record.request.messages) and record.lacks in (None, NO_TOOLS, NO_SCHEMAS)


def cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[:longest] + "…"


def words_of(output: Any) -> str:
    """The text of a model's output, in any shape that `parse_plan` takes."""
    if isinstance(output, Mapping):
        output = output.get("final_answer", output)
    if isinstance(output, str):
        return output
    with suppress(SpexError):
        return "\n".join(answer.text or answer.refusal for answer in read_answers(output) or ())
    return ""


def _text_of_part(part: Any) -> str:
    if not isinstance(part, dict):
        return str(part)
    text = part.get("text")
    return text if isinstance(text, str) else f"[{part.get('type')}]"
