"""The plain form: a plan, and optionally its request, references and label."""

from difflib import get_close_matches
from functools import lru_cache
from typing import Any

from spex_agents.chat.conversation import normalize_messages
from spex_agents.chat.request import Request
from spex_agents.chat.tools import normalize_tools
from spex_agents.errors import InputError
from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.logs.payloads.request import annotations_of
from spex_agents.logs.payloads.values import id_in, thread_in, time_of
from spex_agents.records.documents import Document
from spex_agents.records.record import Record

_FIELDS: dict[str, tuple[tuple[type, ...], str]] = {
    "id": ((str, int, float), "text or a number"),
    "plan": ((str, dict, list), "text, an object or a list"),
    "messages": ((list, str), "a list or text"),
    "tools": ((list,), "a list"),
    "references": ((list,), "a list"),
    "label": ((str,), "text"),
    "tool_choice": ((str, dict), "text or an object"),
    "parallel_tool_calls": ((bool,), "true or false"),
}
_OPTIONS = ("tool_choice", "parallel_tool_calls")
_ABBREVIATIONS = {"ref": "references", "refs": "references"}


class PlainReader(Reader):
    name = "plain"

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        # A span from Jaeger has "references" too.
        return "plan" in value or ("references" in value and "spanID" not in value)

    def read(self, document: Document) -> Records:
        value = document.value
        _check_fields(value)
        references = tuple(value.get("references") or ())
        try:
            messages = normalize_messages(value.get("messages") or [])
        except InputError:
            if not references:
                raise
            messages = []  # Comparing with references does not look at the messages.
        options = {key: value[key] for key in _OPTIONS if value.get(key) is not None}
        yield Record(
            id=id_in(value.get("id")) or document.place,
            place=document.place,
            plan=value["plan"],
            request=Request(messages, normalize_tools(value.get("tools")), options),
            references=references,
            label=value.get("label"),
            time=time_of(value),
            thread=thread_in(value),
            annotations=annotations_of(value.get("tools")),
        )


def _check_fields(value: dict[str, Any]) -> None:
    for key, field in value.items():
        if key in _FIELDS:
            types, wanted = _FIELDS[key]
            if field is not None and type(field) not in types:
                raise InputError(f'"{key}" must be {wanted}, not {field!r:.40}')
        elif (meant := likely_meaning(key)) and not value.get(meant):
            # Users may add fields of their own, such as "tool": "pay".
            is_own = meant not in ("plan", "references") and not isinstance(field, list)
            if field and not is_own:
                raise InputError(f'unknown field {key!r}: did you mean "{meant}"?')
    if value.get("plan") is None:
        raise InputError('the record has no "plan"')


@lru_cache(maxsize=256)
def likely_meaning(key: str) -> str | None:
    key = key.strip().lower()
    close = get_close_matches(key, ("plan", "references", "messages", "tools"), n=1, cutoff=0.8)
    return close[0] if close else _ABBREVIATIONS.get(key)
