"""The calls of one choice of a Chat Completions stream, put together from their fragments."""

import json
from typing import Any

from spex_agents.proxy.strict_json import Json

_TWO_KINDS = "a call is both a function and a custom tool"


def kind_of(call: Json) -> tuple[str, str]:
    """The key under which a call has its name, and the key of its arguments there."""
    if call.get("custom") and call.get("function"):
        raise ValueError(_TWO_KINDS)
    return ("custom", "input") if call.get("custom") else ("function", "arguments")


class StreamedCall:
    """One call. `is_usual` holds while the fragments after the first bring only arguments."""

    def __init__(self, first: Json) -> None:
        self._kind, self._key = kind_of(first)
        self._fields: Json = {}
        self._inner: Json = {}
        self._name = ""
        self._pieces: list[str] = []
        self.is_usual = True
        self.add(first)
        self.is_usual &= bool(self._name) and first.get("type") in (None, self._kind)

    def is_other_than(self, fragment: Json) -> bool:
        """Some servers give every call the same index, or none."""
        has_name = (fragment.get("function") or fragment.get("custom") or {}).get("name")
        return bool(has_name) and fragment.get("id") not in (None, "", self._fields.get("id"))

    def add(self, fragment: Json) -> None:
        fields = _given(fragment)
        fields.pop("index", None)
        inner = _given(fields.pop(self._kind, {}))
        if fields.get("function") or fields.get("custom"):
            raise ValueError(_TWO_KINDS)
        piece = inner.pop(self._key, "")
        if not isinstance(piece, str) or (self._pieces and (fields or inner)):
            self.is_usual = False
        self._pieces.append(piece if isinstance(piece, str) else json.dumps(piece))
        if (name := inner.pop("name", "")) != self._name:  # Some repeat it, and some split it.
            self._name += name
        self._fields |= {key: value for key, value in fields.items() if not self._fields.get(key)}
        self._inner |= inner

    def whole(self) -> Json:
        inner = {**self._inner, "name": self._name, self._key: "".join(self._pieces)}
        return {**self._fields, "type": self._kind, self._kind: inner}


class StreamedCalls:
    """`is_usual` holds while calls come in turn, numbered from 0, with one fragment in a chunk."""

    def __init__(self) -> None:
        self._calls: list[StreamedCall] = []
        self._by_index: dict[Any, StreamedCall] = {}
        self._legacy: StreamedCall | None = None
        self._in_order = True

    def __bool__(self) -> bool:
        return bool(self._calls or self._legacy)

    @property
    def is_usual(self) -> bool:
        calls = [*self._calls, self._legacy]
        return self._in_order and all(call.is_usual for call in calls if call)

    def add(self, delta: Json, *, is_late: bool) -> None:
        """`is_late` says that the choice has finished, so a client may have stopped reading."""
        fragments = delta.get("tool_calls") or ()
        if len(fragments) > 1 or (is_late and (fragments or delta.get("function_call"))):
            self._in_order = False
        for fragment in fragments:
            index = fragment.get("index")
            call = self._by_index.get(index)
            if call is None or call.is_other_than(fragment):
                call = self._by_index[index] = StreamedCall(fragment)
                self._calls.append(call)
            else:
                call.add(fragment)
            self._in_order &= call is self._calls[-1] and index == len(self._calls) - 1
        if function := delta.get("function_call"):
            if self._legacy is None:
                self._legacy = StreamedCall({"function": function})
            else:
                self._legacy.add({"function": function})

    def message_fields(self) -> Json:
        fields: Json = {"tool_calls": [call.whole() for call in self._calls]}
        return fields | (
            {"function_call": self._legacy.whole()["function"]} if self._legacy else {}
        )

    def deltas(self) -> list[Json]:
        """One delta for each call, which holds all of it."""
        fields = self.message_fields()
        calls = enumerate(fields.pop("tool_calls"))
        deltas = [{"tool_calls": [{"index": index, **call}]} for index, call in calls]
        return deltas + ([fields] if fields else [])


def _given(fields: Json) -> Json:
    return {key: value for key, value in fields.items() if value is not None}
