"""Inspect's evaluation logs: a whole log in JSON, or each sample of an `.eval` archive.

A sample's model events hold each request as it was sent, tools included. Its messages stand in
where the log kept no such event.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

from spex_agents.chat.answers.endings import abnormal_ending
from spex_agents.chat.conversation import Message, normalize_messages
from spex_agents.chat.request import Request
from spex_agents.chat.tools import normalize_tools
from spex_agents.errors import InputError
from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.logs.gaps import gap_in_transcript
from spex_agents.logs.payloads.answer import NO_OUTPUT, failed_call
from spex_agents.logs.payloads.values import id_in, object_in, objects_in, time_in
from spex_agents.logs.transcript import injected, text_answer
from spex_agents.records.documents import Document
from spex_agents.records.record import BadRecord, Record

HARNESS = "inspect"

_REFERENCES = ("attachment://", "tc://")
_SCORING = frozenset({"scorer", "scorers"})


class InspectReader(Reader):
    name = "inspect"

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        if "eval" in value:
            return "version" in value and "task" in object_in(value["eval"])
        return "epoch" in value and value.keys() >= {"id", "input", "target"}

    def read(self, document: Document) -> Records:
        value, place = document.value, document.place
        samples = objects_in(value.get("samples"), "samples") if "eval" in value else [value]
        for sample in samples:
            name = f"{sample.get('id')}_epoch_{sample.get('epoch')}"
            try:
                yield from _Sample(sample, name, place).turns()
            except InputError as error:
                yield BadRecord(name, place, str(error))


class _Sample:
    def __init__(self, sample: dict[str, Any], name: str, place: str) -> None:
        self._sample = sample
        self._attachments = object_in(sample.get("attachments"))
        self._messages = objects_in(sample.get("messages"), "messages")
        # Every log of a task has the same sample ids.
        thread = id_in(sample.get("uuid")) or f"{place}/{name}"
        self._shared = Record(name, place, None, thread=thread)

    def turns(self) -> Records:
        events = [*_agent_calls(self._sample.get("events"))] or self._calls_in_messages()
        made = [call for at, call in enumerate(events) if not _was_retried(events[at : at + 2])]
        for number, (event, is_delegated) in enumerate(made, 1):
            record = replace(self._shared, id=f"{self._shared.id}#{number}")
            try:
                yield self._turn(record, event, is_delegated)
            except InputError as error:
                yield BadRecord(record.id, record.place, str(error))

    def _calls_in_messages(self) -> list[tuple[dict[str, Any], bool]]:
        """An answer whose source is "input" is an example in the prompt."""
        return [
            ({"input": self._messages[:at], "output": {"choices": [{"message": message}]}}, False)
            for at, message in enumerate(self._messages)
            if message.get("role") == "assistant" and message.get("source") != "input"
        ]

    def _turn(self, record: Record, event: dict[str, Any], is_delegated: bool) -> Record:
        plan = self._plan(event)
        tools = normalize_tools(self._resolved(objects_in(event.get("tools"), "tools")))
        try:
            messages = self._history(event, is_delegated)
        except InputError:
            messages = []
        lacks = gap_in_transcript(messages, tools, has_all_tools="tools" in event)
        request = Request(messages, tools, _options(event.get("tool_choice")) if tools else {})
        time = time_in(event.get("timestamp"))
        return replace(record, plan=plan, request=request, time=time, lacks=lacks)

    def _plan(self, event: dict[str, Any]) -> dict[str, Any]:
        output = object_in(event.get("output"))
        if error := event.get("error") or output.get("error"):
            raise failed_call(error)
        choices = objects_in(output.get("choices"), "choices")
        if event.get("pending") or not choices or not object_in(choices[0].get("message")):
            raise InputError(NO_OUTPUT)
        message = self._resolved(object_in(choices[0]["message"]))
        for call in objects_in(message.get("tool_calls"), "tool_calls"):
            if call.get("parse_error"):  # Its arguments were logged as empty.
                raise InputError(f"a call cannot be read: {call['parse_error']!s:.200}")
        answer = _answer(message)
        ending = abnormal_ending(choices[0])
        if ending and ending.reason != "unknown" and ("tool_calls" in answer or not ending.refused):
            raise InputError(f"the model's output is cut off: {ending}")
        return answer if "tool_calls" in answer else text_answer(answer)

    def _history(self, event: dict[str, Any], is_delegated: bool) -> list[Message]:
        """Under a tool, another model may have written what has the user's role."""
        converted: list[Message] = []
        for message in self._resolved(self._input(event)):
            is_task = is_delegated and message.get("content") not in self._user_contents
            converted += _as_chat(message, "parent_agent" if is_task else None)
        return normalize_messages(converted)

    def _input(self, event: dict[str, Any]) -> list[dict[str, Any]]:
        """A newer log keeps each message once, and an event names ranges of them."""
        if event.get("input") or not event.get("input_refs"):
            return objects_in(event.get("input"), "input")
        pool = objects_in(object_in(self._sample.get("events_data")).get("messages"), "messages")
        messages = []
        for bounds in event["input_refs"] if isinstance(event["input_refs"], list) else [None]:
            match bounds:
                case [int(start), int(end)] if 0 <= start <= end <= len(pool):
                    messages += pool[start:end]
                case _:
                    raise InputError("an event names messages that the log does not hold")
        return messages

    @cached_property
    def _user_contents(self) -> list[Any]:
        return [self._resolved(m.get("content")) for m in self._messages if m.get("role") == "user"]

    def _resolved(self, value: Any) -> Any:
        """Long text, even in a call's arguments, is logged as a reference to an attachment."""
        if isinstance(value, dict):
            return {key: self._resolved(member) for key, member in value.items()}
        if isinstance(value, list):
            return [*map(self._resolved, value)]
        if not isinstance(value, str) or not value.startswith(_REFERENCES):
            return value
        if (text := self._attachments.get(value.partition("://")[2])) is None:
            raise InputError(f"the log does not hold {value!r:.80}")
        return text


def _agent_calls(events: Any, in_tool: bool = False) -> Iterator[tuple[dict[str, Any], bool]]:
    """Each model event but a scorer's, and whether it happened inside a tool."""
    kinds_around: dict[str | None, frozenset[str]] = {}
    step = None  # Older logs have steps and nested events in place of spans.
    for event in objects_in(events, "events"):
        kind, span_kind = event.get("event"), str(event.get("type"))
        if kind == "span_begin":
            outer = kinds_around.get(id_in(event.get("parent_id")), frozenset())
            kinds_around[str(event.get("id"))] = outer | {span_kind}
        elif kind == "step":
            step = span_kind if event.get("action") == "begin" else None
        around = kinds_around.get(id_in(event.get("span_id")), frozenset())
        if step in _SCORING or around & _SCORING:
            continue
        if kind == "model":
            yield event, in_tool or "tool" in around
        yield from _agent_calls(event.get("events"), in_tool or kind == "tool")


def _was_retried(pair: list[tuple[dict[str, Any], bool]]) -> bool:
    """Inspect logs each failed attempt at a call."""
    event, following = pair[0][0], pair[-1][0]
    is_same = all(event.get(key) == following.get(key) for key in ("input", "input_refs"))
    return bool(event.get("error")) and following is not event and is_same


def _options(choice: Any) -> dict[str, Any]:
    if isinstance(choice, dict):
        return {"tool_choice": {"type": "function", "function": {"name": choice.get("name")}}}
    return (
        {"tool_choice": "required" if choice == "any" else "none"}
        if choice in ("any", "none")
        else {}
    )


def _as_chat(message: dict[str, Any], author: str | None) -> Iterator[dict[str, Any]]:
    """`author` names who wrote the message if it has the user's role and is not the user's."""
    role, parts = message.get("role"), _parts(message)
    if role == "assistant":
        # The provider ran these tools itself.
        yield from (
            injected(HARNESS, p.get("result")) for p in parts if p.get("type") == "tool_use"
        )
        yield _answer(message)
    elif role == "tool":
        error = object_in(message.get("error")).get("message")
        content = f"Error: {error}" if error else _content(parts)
        yield {"role": role, "tool_call_id": message.get("tool_call_id"), "content": content}
    elif role == "user" and (author or message.get("tool_call_id")):
        yield injected(author or HARNESS, _text(parts))
    else:
        yield {"role": role, "content": _content(parts)}


def _answer(message: dict[str, Any]) -> dict[str, Any]:
    answer: dict[str, Any] = {"role": "assistant", "content": _text(_parts(message))}
    if calls := objects_in(message.get("tool_calls"), "tool_calls"):
        answer["tool_calls"] = [
            {"id": c.get("id"), "name": c.get("function"), "args": c.get("arguments")}
            for c in calls
        ]
    return answer


def _parts(message: dict[str, Any]) -> list[dict[str, Any]]:
    content = message.get("content")
    is_text = isinstance(content, str)
    return [{"type": "text", "text": content}] if is_text else objects_in(content, "content")


def _text(parts: list[dict[str, Any]]) -> str:
    return "\n".join(str(part.get("text")) for part in parts if part.get("type") == "text")


def _content(parts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Audio, video and documents stand as their type in brackets."""
    return [
        {"type": "image_url", "image_url": {"url": part["image"]}}
        if "image" in part
        else {"type": "text", "text": str(part.get("text", f"[{part.get('type')}]"))}
        for part in parts
    ]
