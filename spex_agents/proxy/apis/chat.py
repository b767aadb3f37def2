"""OpenAI Chat Completions."""

import json
from collections import defaultdict
from collections.abc import Iterator

from spex_agents.chat.answers import Answer, read_answer
from spex_agents.chat.answers.endings import abnormal_ending
from spex_agents.proxy.apis.chat_calls import StreamedCalls, kind_of
from spex_agents.proxy.apis.stream import (
    Assembler,
    Event,
    EventKind,
    StreamError,
    may_act,
    only,
)
from spex_agents.proxy.strict_json import Json, read_object

_CALL_KEYS = ("tool_calls", "function_call")
_TEXT_KEYS = frozenset({"role", "content", "refusal", "reasoning", "reasoning_content"})
_JOINED_KEYS = ("content", "refusal", "reasoning_content")
_END = Event(None, "[DONE]")


def answers(body: Json, request: Json) -> list[Answer]:
    """One for each choice, since the client may run any of them."""
    read = [_read(choice["message"], choice.get("finish_reason")) for choice in body["choices"]]
    if sum(bool(answer.calls) for answer in read) > (request.get("n") or 1):
        # A client that expects one choice would run the calls of all of them.
        raise ValueError("it has more choices than were asked for")
    return read


def _read(message: Json, finish_reason: str | None = None) -> Answer:
    message = {"content": None, **message, "role": message.get("role") or "assistant"}
    if calls := message.get("tool_calls"):
        message["tool_calls"] = list(map(_as_run, calls))
    if legacy := message.get("function_call"):
        message["function_call"] = only(legacy, "name", "arguments")
    return read_answer({"message": message, "finish_reason": finish_reason})


def _as_run(call: Json) -> Json:
    kind, key = kind_of(call)
    return {**only(call, "id", "type"), kind: only(call[kind], "name", key)}


class _Choice:
    def __init__(self) -> None:
        self.calls = StreamedCalls()
        self.finish_reason: str | None = None
        self.endings = 0
        self._texts: dict[str, list[str]] = {key: [] for key in _JOINED_KEYS}
        self._blocks: list[Json] = []

    @property
    def is_usual(self) -> bool:
        return self.calls.is_usual and (self.endings <= 1 or not self.calls)

    def add(self, choice: Json) -> bool:
        """Whether this part of the choice holds, or may hold, a fragment of a call."""
        delta = choice.get("delta") or {}
        others = {key: value for key, value in delta.items() if value and key not in _CALL_KEYS}
        # Some servers stream content as blocks. Any but text and reasoning is judged at the end.
        blocks = others.pop("content") if isinstance(others.get("content"), list) else []
        has_blocks = bool(blocks) and may_act(_read({"content": blocks}))
        self._blocks += blocks if has_blocks else []
        if _hides_call(others) or _hides_call(choice.get("message") or {}):
            raise ValueError("it may hold a call outside delta.tool_calls")
        for key, pieces in self._texts.items():
            if isinstance(others.get(key), str):
                pieces.append(others[key])
        self.calls.add(delta, is_late=self.finish_reason is not None)
        reason = choice.get("finish_reason")
        self.endings += bool(reason)
        if reason and not abnormal_ending({"finish_reason": self.finish_reason}):
            self.finish_reason = reason
        return has_blocks or any(map(delta.get, _CALL_KEYS))

    def whole(self) -> Json:
        texts = {key: "".join(pieces) for key, pieces in self._texts.items()}
        message = texts | self.calls.message_fields()
        if self._blocks:
            message["content"] = [texts["content"], *self._blocks]
        return {"message": message, "finish_reason": self.finish_reason}


def _hides_call(fields: Json) -> bool:
    is_text = all(key in _TEXT_KEYS and isinstance(value, str) for key, value in fields.items())
    return not is_text and may_act(_read(fields))


class ChatAssembler(Assembler):
    def __init__(self) -> None:
        self._choices: defaultdict[int, _Choice] = defaultdict(_Choice)
        self._has_ended = False
        self._is_usual = True

    def add(self, event: Event) -> tuple[EventKind, Event]:
        if event.is_done:
            self._has_ended = True
            return EventKind.END, _END
        chunk = read_object(event.data)
        if chunk.get("error"):
            chunk.pop("choices", None)
            raise StreamError(Event(None, json.dumps(chunk)))
        if not ({"choices", "usage"} & chunk.keys()):
            return EventKind.UNKNOWN, event
        choices = chunk.get("choices") or ()
        has_calls = [self._choices[_index(each)].add(each) for each in choices]
        self._is_usual &= not any(has_calls[1:])  # Many clients read only a chunk's first choice.
        kind = EventKind.TEXT if any(map(_shows_something, choices)) else EventKind.OPENING
        return EventKind.CALL if any(has_calls) else kind, Event(None, event.data)

    def body(self) -> Json | None:
        choices = list(self._choices.values()) or [_Choice()]
        # Some servers send no [DONE], and some gateways send it after their own upstream failed.
        if not all(each.finish_reason or (self._has_ended and not each.calls) for each in choices):
            return None
        return {"choices": [choice.whole() for choice in choices]}

    def as_judged(self, held: list[Event]) -> list[Event]:
        """Clients join unusual fragments in different ways, so such calls are sent in one piece."""
        if self._is_usual and all(choice.is_usual for choice in self._choices.values()):
            return held
        return list(self._with_whole_calls(held))

    def _with_whole_calls(self, held: list[Event]) -> Iterator[Event]:
        unsent = {index: choice.calls.deltas() for index, choice in self._choices.items()}
        chunks = [read_object(event.data) for event in held if event != _END]
        _keep_last_endings(chunks)
        for chunk in chunks:
            heading = {key: value for key, value in chunk.items() if key != "usage"}
            for choice in chunk.get("choices") or ():
                for delta in unsent.pop(_index(choice), ()):
                    own = {"index": _index(choice), "delta": delta, "finish_reason": None}
                    yield Event(None, json.dumps({**heading, "choices": [own]}))
                for key in _CALL_KEYS:
                    (choice.get("delta") or {}).pop(key, None)
            yield Event(None, json.dumps(chunk))
        if self._has_ended:
            yield _END


def _keep_last_endings(chunks: list[Json]) -> None:
    """Some clients run a choice's calls each time that it ends."""
    ended: set[int] = set()
    for chunk in reversed(chunks):
        for choice in chunk.get("choices") or ():
            if _index(choice) in ended:
                choice["finish_reason"] = None
            elif choice.get("finish_reason"):
                ended.add(_index(choice))


def _shows_something(choice: Json) -> bool:
    return any(value for key, value in (choice.get("delta") or {}).items() if key != "role")


def _index(choice: Json) -> int:
    return int(choice.get("index") or 0)
