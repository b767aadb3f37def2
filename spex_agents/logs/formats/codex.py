"""Codex rollouts: a session's Responses items, among events that repeat them for the screen."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from spex_agents.chat.harness_text import Harness, split_user_text
from spex_agents.chat.tools import normalize_tools, tools_after
from spex_agents.errors import InputError
from spex_agents.logs.formats.reader import Reader, Records
from spex_agents.logs.gaps import with_gap_in_plan
from spex_agents.logs.payloads.values import id_in, object_in, objects_in, time_in
from spex_agents.logs.rollouts import Rollouts
from spex_agents.logs.transcript import SeenTurns, Transcript, injected, text_answer
from spex_agents.records.documents import Document
from spex_agents.records.record import Record

HARNESS: Harness = "codex"
# How many forks of forks are followed back.
MAX_FORKS = 100

_LINE_TYPES = ("session_meta", "response_item", "event_msg", "turn_context", "compacted")
_BARE_HEADER_KEYS = {"id", "timestamp", "instructions", "git"}
_TURN_ENDS = ("task_complete", "turn_complete", "turn_aborted", "task_started", "turn_started")


class CodexReader(Reader):
    name = "codex"
    scope = "input"

    def __init__(self) -> None:
        self._seen = SeenTurns()
        self._transcript: Transcript | None = None
        self._meta: dict[str, Any] = {}
        self._is_bare = False
        self._open: Record | None = None
        self._depth = 0

    @staticmethod
    def recognises(value: dict[str, Any]) -> bool:
        return ("payload" in value and value.get("type") in _LINE_TYPES) or _is_bare_header(value)

    def continues(self, value: dict[str, Any]) -> bool:
        """Early versions wrote bare items. Later ones keep adding kinds of line."""
        if self._transcript is None:
            return False
        if self._is_bare and value.keys() & ("type", "record_type"):
            return True
        return value.keys() >= {"timestamp", "type", "payload"}

    def read(self, document: Document) -> Records:
        value = document.value
        kind, payload = value.get("type"), value.get("payload")
        if _is_bare_header(value):
            kind, payload = "session_meta", value
        elif "payload" not in value:
            kind, payload = "response_item", value
        if kind in _LINE_TYPES and not isinstance(payload, dict):
            raise InputError(f'"payload" must be an object, not {payload!r:.40}')
        payload = object_in(payload)
        if self._transcript is None or (kind == "session_meta" and self._is_other_session(payload)):
            yield from self._close()
            self._transcript = self._begin(payload if kind == "session_meta" else {}, document)
        if kind == "response_item":
            yield from self._read_item(self._transcript, payload, document)
        elif kind != "event_msg" or payload.get("type") in (*_TURN_ENDS, "thread_rolled_back"):
            if kind in ("turn_context", "compacted", "event_msg"):
                yield from self._close()
            self._read_change(self._transcript, kind, payload)

    def finish_file(self) -> Records:
        yield from self._close()
        self._transcript = None

    def _is_other_session(self, meta: dict[str, Any]) -> bool:
        """A fork starts with a copy of its parent's lines, that of the parent's header too."""
        return meta.get("id") not in (self._meta.get("id"), self._meta.get("forked_from_id"))

    def _begin(self, meta: dict[str, Any], document: Document) -> Transcript:
        self._meta, self._is_bare = meta, meta is document.value
        session = id_in(meta.get("id"))
        transcript = Transcript(session or document.place, session)
        transcript.restart(self._instructions())
        with suppress(InputError):  # Its turns then lack their tools.
            transcript.tools = _dynamic_tools(meta)
        if meta.get("history_base"):
            try:
                transcript.take_over(self._inherited(object_in(meta["history_base"])))
            except InputError:
                transcript.mark_broken()
        return transcript

    def _inherited(self, base: dict[str, Any]) -> Transcript:
        """A newer fork or rewind holds no copy of its history, only where that ends."""
        earlier = CodexReader()
        earlier._rollouts, earlier._depth = self._rollouts, self._depth + 1
        if self._depth < MAX_FORKS:
            for document in self._rollouts.inherited(base):
                if isinstance(document.value, dict):
                    list(earlier.read(document))  # Its rows come when that file is read.
            list(earlier._close())
        if earlier._transcript is None:
            raise InputError("no history was inherited")
        return earlier._transcript

    @cached_property
    def _rollouts(self) -> Rollouts:
        return Rollouts(self.sources)

    def _instructions(self) -> list[dict[str, Any]]:
        text = object_in(self._meta.get("base_instructions")).get("text")
        text = text or self._meta.get("instructions")
        return [{"role": "system", "content": text}] if text and isinstance(text, str) else []

    def _read_item(self, to: Transcript, item: dict[str, Any], document: Document) -> Records:
        kind = str(item.get("type"))
        if item.get("role") == "assistant" or kind.endswith("_call"):
            if self._open is None:
                self._open = to.turn([], document.place, time_in(document.value.get("timestamp")))
            self._open.plan.append(item)
            return
        messages = [*self._messages(item)]
        if kind.endswith("_output") or messages:
            yield from self._close()
        to.tools = tools_after([item], to.tools)
        for message in messages:
            to.add(message)

    def _messages(self, item: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """Reasoning, snapshots and other items that say nothing give none."""
        kind = str(item.get("type"))
        if kind == "agent_message":
            yield injected("other_agent", item.get("content"))
        elif item.get("role") == "user":
            is_subagent = "subagent" in object_in(self._meta.get("source"))
            yield from _user_messages(item.get("content"), is_subagent)
        elif "role" in item or kind.endswith("_call"):
            yield item
        elif kind.endswith("_output"):
            # Some versions wrap a result's text as {"content": ..., "success": ...}.
            output = item.get("output")
            is_wrapped = isinstance(output, dict) and "content" in output
            yield {**item, "output": item["output"]["content"]} if is_wrapped else item

    def _read_change(self, transcript: Transcript, kind: Any, payload: dict[str, Any]) -> None:
        if kind == "inter_agent_communication":
            transcript.add(injected("other_agent", payload.get("content")))
        elif kind == "compacted":
            self._compact(transcript, payload)
        elif kind == "event_msg" and type(count := payload.get("num_turns")) is int and count > 0:
            transcript.roll_back(count)

    def _compact(self, transcript: Transcript, payload: dict[str, Any]) -> None:
        items = objects_in(payload.get("replacement_history"), "replacement_history")
        if any("compaction" in str(item.get("type")) for item in items):
            return  # Only the provider can read this summary, so the whole history stands in.
        kept = [message for item in items for message in self._messages(item)]
        if not items:
            kept = [message for message in transcript.given if message.get("role") == "user"]
            kept.append(injected("summary", payload.get("message")))
        transcript.restart(self._instructions() + kept)

    def _close(self) -> Records:
        record, self._open = self._open, None
        if record is None or self._transcript is None:
            return
        items = record.plan
        with suppress(InputError):  # The fault shows in this row, when its plan is parsed.
            for item in items:
                self._transcript.add(item)
        is_copy = self._seen.repeats(record.request.messages[-1:], items)
        if is_copy and self._meta.get("forked_from_id"):
            return
        if all(item.get("role") and isinstance(item.get("content"), list) for item in items):
            parts = [part for item in items for part in item["content"]]
            record = replace(record, plan=text_answer({"role": "assistant", "content": parts}))
        yield with_gap_in_plan(record)


def _dynamic_tools(meta: dict[str, Any]) -> list[dict[str, Any]]:
    """The tools that the client added. A rollout never defines Codex's own."""
    return normalize_tools(
        {"type": "namespace", "name": tool["namespace"], "tools": [tool]}
        if tool.get("namespace")
        else tool
        for tool in objects_in(meta.get("dynamic_tools"), "dynamic_tools")
    )


def _is_bare_header(value: dict[str, Any]) -> bool:
    return {"id", "timestamp", "instructions"} <= value.keys() <= _BARE_HEADER_KEYS


def _user_messages(content: Any, is_subagent: bool) -> Iterator[dict[str, Any]]:
    """What the user typed is one message, so that a rollback can count it."""
    parts = [{"type": "input_text", "text": content}] if isinstance(content, str) else content
    typed = []
    for part in objects_in(parts, "content"):
        text = part.get("text")
        if is_subagent:
            yield injected("parent_agent", text or f"[{part.get('type')}]")
        elif not isinstance(text, str):
            typed.append(part)
        else:
            for piece, is_typed in split_user_text(text, HARNESS):
                if is_typed:
                    typed.append({**part, "text": piece})
                else:
                    yield injected(HARNESS, piece)
    if typed:
        yield {"role": "user", "content": typed}
