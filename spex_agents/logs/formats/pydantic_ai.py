"""Pydantic AI's messages, as `all_messages_json()` and `new_messages_json()` write them."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from spex_agents.chat.request import Request
from spex_agents.errors import InputError
from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.logs.gaps import with_tools
from spex_agents.logs.payloads.request import tools_in
from spex_agents.logs.payloads.values import id_in, object_in, objects_in, thread_in, time_in
from spex_agents.logs.transcript import Transcript, as_text, injected, text_answer
from spex_agents.records.documents import Document
from spex_agents.records.record import Record

HARNESS = "pydantic_ai"

_LIST_KEYS = ("messages", "all_messages", "message_history", "history")


class PydanticAIReader(Reader):
    name = "pydantic-ai"
    scope = "file"

    def __init__(self) -> None:
        self._dialogue: _Dialogue | None = None

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        return _is_message(value) or _list_key(value) is not None

    def read(self, document: Document) -> Records:
        value, place = document.value, document.place
        if key := _list_key(value):
            name = id_in(value.get("id")) or thread_in(value)
            dialogue, tools = _Dialogue(name or place, name), tools_in(value.get("tools"))
            for message in objects_in(value[key], key):
                for record in dialogue.add(message, place):
                    yield with_tools(record, tools) if tools else record
            return
        if self._dialogue is None or self._dialogue.ends_before(value, document.item):
            thread = id_in(value.get("conversation_id"))
            self._dialogue = _Dialogue(thread or place.removesuffix("[0]"), thread)
        yield from self._dialogue.add(value, place)


class _Dialogue:
    def __init__(self, name: str, thread: str | None) -> None:
        self._transcript = Transcript(name, thread)
        self._instructions: Any = None
        self._runs: set[str | None] = set()

    def ends_before(self, message: dict[str, Any], item: int | None) -> bool:
        """A further array continues the conversation if it has the same id and a later run."""
        thread = id_in(message.get("conversation_id"))
        if item is None:
            return thread != self._transcript.thread
        is_same = thread is not None and thread == self._transcript.thread
        return item == 0 and (not is_same or id_in(message.get("run_id")) in self._runs)

    def add(self, message: dict[str, Any], place: str) -> list[Record]:
        run = id_in(message.get("run_id"))
        opens_run = run is not None and run not in self._runs
        self._runs.add(run)
        try:
            parts = objects_in(message.get("parts"), "parts")
            if message.get("kind") == "response":
                return [self._answer(message, parts, place)]
            self._instructions = message.get("instructions")
            after_result = False
            for part in parts:
                # Text that a tool returns beside its result is stored as a user prompt after it.
                self._add_part(part, from_tool=after_result and not opens_run)
                after_result |= _is_result(part)
        except InputError:
            self._transcript.mark_broken()
            raise
        return []

    def _add_part(self, part: dict[str, Any], *, from_tool: bool) -> None:
        kind, content = part.get("part_kind"), part.get("content")
        add = self._transcript.add
        if _is_result(part):
            answers = {"tool_call_id": part.get("tool_call_id"), "name": part["tool_name"]}
            add({"role": "tool", **answers, "content": as_text(content)})
        elif kind == "system-prompt":
            add({"role": "system", "content": content})
        elif kind == "user-prompt" and not from_tool:
            items = content if isinstance(content, list) else [content]
            add({"role": "user", "content": [*filter(None, map(_user_part, items))]})
        elif kind == "speech":
            add({"role": "user", "content": part.get("transcript") or ""})
        elif kind == "compaction":
            self._compact(content)
        elif content:
            add(injected(HARNESS, content))

    def _compact(self, summary: Any) -> None:
        """Where only the provider can read the summary, the whole history stands in for it."""
        if summary:
            prompts = [m for m in self._transcript.given if m.get("role") == "system"]
            self._transcript.restart([*prompts, injected("summary", summary)])

    def _answer(self, message: dict[str, Any], parts: list[dict[str, Any]], place: str) -> Record:
        texts = [p.get("content") for p in parts if p.get("part_kind") == "text"]
        texts += [p.get("transcript") for p in parts if p.get("part_kind") == "speech"]
        text = "\n".join(map(as_text, filter(None, texts)))
        said: dict[str, Any] = {"role": "assistant", "content": text}
        calls = [_call(part) for part in parts if _is_call(part)]
        if calls:
            said["tool_calls"] = calls
        plan = {**said, "finish_reason": _ending(message)}
        time = time_in(message.get("timestamp"))
        record = self._transcript.turn(plan if calls else text_answer(plan), place, time)
        for part in parts:
            if part.get("part_kind") == "compaction":
                self._compact(part.get("content"))
            elif str(part.get("part_kind")).startswith("builtin-") and part.get("content"):
                self._transcript.add(injected(str(part.get("tool_name")), part["content"]))
        with suppress(InputError):  # The fault shows in this row, when its plan is parsed.
            self._transcript.add(said)
        if self._instructions and isinstance(self._instructions, str) and record.request.messages:
            system = {"role": "system", "content": self._instructions}
            return replace(record, request=Request([system, *record.request.messages]))
        return record


def _is_message(value: Any) -> bool:
    is_kind = isinstance(value, dict) and value.get("kind") in ("request", "response")
    return is_kind and "parts" in value


def _list_key(value: dict[str, Any]) -> str | None:
    lists = (key for key in _LIST_KEYS if isinstance(value.get(key), list) and value[key])
    return next((key for key in lists if _is_message(value[key][0])), None)


def _is_result(part: dict[str, Any]) -> bool:
    kind = str(part.get("part_kind"))
    return bool(part.get("tool_name")) and (kind.endswith("-return") or kind == "retry-prompt")


def _is_call(part: dict[str, Any]) -> bool:
    """The provider has run a built-in call already. A part of unknown kind may be a call too."""
    kind = str(part.get("part_kind"))
    return not kind.startswith("builtin-") and (kind.endswith("-call") or "tool_name" in part)


def _call(part: dict[str, Any]) -> dict[str, Any]:
    arguments = part.get("args")
    match arguments:
        case {"args_json": inner, **rest} | {"args_dict": inner, **rest} if not rest:
            arguments = inner  # Early versions wrap them.
        case None | "":
            arguments = {}
    function = {"name": part.get("tool_name"), "arguments": arguments}
    return {"id": part.get("tool_call_id"), "type": "function", "function": function}


def _ending(message: dict[str, Any]) -> Any:
    if message.get("state") not in (None, "complete"):
        return message["state"]
    details = object_in(message.get("provider_details") or message.get("vendor_details"))
    return message.get("finish_reason") or details.get("finish_reason")


def _user_part(item: Any) -> Any:
    match item:
        case {"kind": "cache-point"}:
            return None
        case {"kind": "text-content" | "structured-content", "content": str(text)}:
            return text
        case {"kind": "image-url", "url": url}:
            return {"type": "image", "url": url}
        case {"kind": "binary", "media_type": str(media_type), "data": str(data)}:
            standard = data.replace("-", "+").replace("_", "/")  # It is written as URL-safe base64.
            kind = "image" if media_type.startswith("image/") else "file"
            return {"type": kind, "data": standard, "media_type": media_type}
    return item
