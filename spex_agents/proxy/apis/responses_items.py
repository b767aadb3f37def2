"""One output item of a Responses stream.

A stream spells a call out up to four times: in deltas, at the end of its arguments, as a finished
item and in the final response. Clients differ in which copy they run, so all must agree.
"""

from contextlib import suppress
from typing import Any

from spex_agents.canonical import canonical_json
from spex_agents.chat.answers import read_answer
from spex_agents.proxy.apis.stream import may_act, only
from spex_agents.proxy.strict_json import Json, read_object

# By the type of a call whose arguments are streamed: their field, and their events' prefix.
STREAMED_ARGUMENTS = {
    "function_call": ("arguments", "response.function_call_arguments"),
    "custom_tool_call": ("input", "response.custom_tool_call_input"),
}
DISAGREEMENT = "its copies of a call differ"


def as_run(item: Json) -> Json:
    if item["type"] not in STREAMED_ARGUMENTS:
        return item
    key, _ = STREAMED_ARGUMENTS[item["type"]]
    return only(item, "type", "id", "call_id", "status", "namespace", "name", key)


def is_call(item: Json) -> bool:
    """Also for an item of unknown type, which may be one."""
    return may_act(read_answer({"object": "response", "output": [as_run(item)]}))


def what_runs(item: Json) -> str:
    """Equal for two copies of an item that a client would run in the same way."""
    if item["type"] not in STREAMED_ARGUMENTS:
        kept = {key: value for key, value in item.items() if key not in ("id", "status")}
        return canonical_json({key: value for key, value in kept.items() if value is not None})
    arguments: Any = item.get(STREAMED_ARGUMENTS[item["type"]][0])
    if item["type"] == "function_call" and isinstance(arguments, str):
        with suppress(ValueError):  # Gateways change the spacing between one copy and the next.
            arguments = read_object(arguments or "{}")
    names = [item.get(key) or None for key in ("type", "namespace", "name", "call_id")]
    return canonical_json([names, arguments])


class StreamedItem:
    def __init__(self, added: Json) -> None:
        self.type: str = added["type"]
        self.id: str | None = added.get("id")
        self.is_call = is_call(added)
        self._added = added
        self._key, self._prefix = STREAMED_ARGUMENTS.get(self.type, ("", ""))
        self._pieces: list[str] = [added.get(self._key) or ""]
        self._arguments: str | None = None
        self.done: Json | None = None

    def add_arguments(self, event: Json) -> None:
        prefix, _, stage = event["type"].rpartition(".")
        if prefix != self._prefix:
            raise ValueError("it brings arguments to an item of another type")
        if self._arguments is not None or self.done:
            raise ValueError("it adds to a call that has ended")
        if stage == "delta":
            self._pieces.append(event["delta"])
        elif event.get("name") in (None, "", self._added.get("name")):
            self._arguments = event[self._key]
        else:
            raise ValueError(DISAGREEMENT)

    def finish(self, done: Json) -> None:
        self.is_call |= is_call(done)
        if self.is_call and (self.done or done["type"] != self.type):
            raise ValueError(DISAGREEMENT)
        self.done = done

    def whole(self) -> Json:
        if not self._key:
            return self.done or self._added
        texts = [text for text in ["".join(self._pieces)] if text]
        texts += [] if self._arguments is None else [self._arguments]
        copies = [{**self._added, self._key: text} for text in texts]
        whole = self.done or (copies[-1] if copies else self._added)
        copies.append({**self._added, self._key: whole.get(self._key)})
        if any(what_runs(copy) != what_runs(whole) for copy in copies):
            raise ValueError(DISAGREEMENT)
        return whole

    def under_first_id(self, copy: Json, key: str = "id") -> Json:
        """Some gateways give an item a new id in each event, which clients take for a new call."""
        return {**copy, key: self.id} if self.id and copy.get(key, self.id) != self.id else copy

    def opening(self, event: Json) -> list[Json] | None:
        """What to send in place of this call's `added` event, if that alone says something else."""
        whole = self.whole()
        if not self._key:  # The progress of a built-in call is left out, since it is not judged.
            return [{**event, "item": self.under_first_id(whole)}]
        if any(self._pieces) or not whole.get(self._key):
            return None
        # A client that reads only deltas would run this call without its arguments.
        place = {key: event.get(key) for key in ("output_index", "sequence_number")}
        delta = {"type": f"{self._prefix}.delta", "item_id": self.id, **place}
        return [event, {**delta, "delta": whole[self._key]}]
