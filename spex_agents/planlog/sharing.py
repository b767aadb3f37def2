"""Lets a line refer by key to messages and tools that earlier lines hold in full.

Nothing is referred to until two lines hold it, so the loss of one line costs no other record.
"""

import hashlib
import json
import marshal
import sqlite3
import weakref
from collections import OrderedDict
from typing import Any, NamedTuple, Self

from spex_agents.chat.growing import PerMessage
from spex_agents.chat.request import Request
from spex_agents.errors import InputError
from spex_agents.planlog.chain import to_json
from spex_agents.records.scratch import as_key, from_key, scratch_database

_KEY_DIGITS = 32
_COPIES = 2
_MALFORMED = "request: a field is missing or has the wrong type"
_BYTES_IN_MEMORY = 32 * 2**20  # Of a reader. The rest goes to a temporary file.
_REMEMBERED_KEYS = 32_768  # By a writer. What it forgets is written in full again.
# A conversation mostly goes on from near its end. So of a long history, a writer remembers the last
# keys and, for a branch further back, one in so many.
_LAST_KEYS = 8
_KEY_STRIDE = 16


class Keys(NamedTuple):
    """Names for a request's parts. A message's key stands for it and all the messages before it.

    The system prompt is named apart from the dialogue, since it may change at every turn.
    """

    instructions: list[str]
    messages: list[str]
    tools: str

    @classmethod
    def of(cls, request: Request) -> Self:
        instructions, dialogue = _MESSAGE_KEYS.of_parts(request.messages)
        return cls(instructions, dialogue, _key(b"tools", request.tools))


def _key(before: bytes, value: Any) -> str:
    return hashlib.sha256(before + _as_bytes(value)).hexdigest()[:_KEY_DIGITS]


_MESSAGE_KEYS: PerMessage[str] = PerMessage(
    lambda message, before: _key((before or "messages").encode(), message)
)


def _as_bytes(value: Any) -> bytes:
    """Keys are opaque, so they are hashes of a form that is quicker than JSON."""
    try:
        return marshal.dumps(value, 2)  # Later versions depend on which objects are shared.
    except ValueError:  # A subclass, such as an enum.
        return to_json(value).encode()


class Packer:
    """Shortens requests, by remembering what this process has written in full to one file."""

    def __init__(self) -> None:
        self._copies: OrderedDict[str, int] = OrderedDict()

    def pack(self, request: Request, keys: Keys) -> dict[str, Any]:
        """The `request` field of the next line. Discard the packer if that line is lost."""
        start = len(keys.instructions)
        packed = self._pack_messages(request.messages[start:], keys.messages)
        if start:
            packed["system"] = self._pack_messages(request.messages, keys.instructions)
        packed["tools_key"] = keys.tools
        if not request.tools or not self._can_refer(keys.tools):
            packed["tools"] = request.tools
            self._note(keys.tools)
        while len(self._copies) > _REMEMBERED_KEYS:
            self._copies.popitem(last=False)
        return packed | {"options": request.options} | ({} if request.store else {"store": False})

    def _pack_messages(self, messages: list[Any], keys: list[str]) -> dict[str, Any]:
        known = len(keys)
        while known and not self._can_refer(keys[known - 1]):
            known -= 1
        for index, key in enumerate(keys[known:], known):
            if key in self._copies or index % _KEY_STRIDE == 0 or index >= len(keys) - _LAST_KEYS:
                self._note(key)
        return {
            "after": keys[known - 1] if known else None,
            "messages": messages[known : len(keys)],
            "message_keys": keys[known:],
        }

    def _can_refer(self, key: str) -> bool:
        if key in self._copies:
            self._copies.move_to_end(key)
        return self._copies.get(key, 0) >= _COPIES

    def _note(self, key: str) -> None:
        self._copies[key] = self._copies.pop(key, 0) + 1


class _Part(NamedTuple):
    """A tool list, or a message with a link to the one before it."""

    key: str
    value: Any
    before: "_Part | None"
    size: int


class Unpacker:
    """Rebuilds requests. The latest parts are kept in memory, and the others on disk."""

    def __init__(self) -> None:
        self._parts: OrderedDict[str, _Part] = OrderedDict()
        self._size = 0
        self._disk: sqlite3.Connection | None = None

    def unpack(self, packed: Any) -> Request:
        match packed:
            case {"tools_key": str(tools_key), "options": dict(options)}:
                try:
                    if "tools" in packed:
                        self._keep_tools(tools_key, packed["tools"])
                    parts = [packed["system"], packed] if "system" in packed else [packed]
                    messages = [message for part in parts for message in self._messages(part)]
                    tools = self._find(tools_key, list).value
                    return Request(messages, tools, options, packed.get("store") is not False)
                finally:
                    self._store_oldest()
        raise InputError(_MALFORMED)

    def _keep_tools(self, key: str, tools: Any) -> None:
        if type(tools) is not list or not _all(dict, tools):
            raise InputError("request.tools: expected a list of tool definitions")
        self._keep(key, tools, None)

    def _messages(self, packed: Any) -> list[Any]:
        match packed:
            case {
                "after": str() | None as after,
                "messages": list(added),
                "message_keys": list(keys),
            } if _all(dict, added) and _all(str, keys) and len(added) == len(keys):
                return self._continue(after, added, keys)
        raise InputError(_MALFORMED)

    def _continue(self, after: str | None, added: list[Any], keys: list[str]) -> list[Any]:
        last = None if after is None else self._find(after, dict)
        for key, message in zip(keys, added, strict=True):
            last = self._keep(key, message, last)
        messages = []
        while last is not None:
            messages.append(last.value)
            last = last.before
        return messages[::-1]

    def _find(self, key: str, kind: type) -> _Part:
        part = self._parts.get(key) or self._load(key)
        if part is None or type(part.value) is not kind:
            what = "tools" if kind is list else "earlier messages"
            raise InputError(f"its {what} are on lines that are missing or damaged")
        return part

    def _keep(self, key: str, value: Any, before: _Part | None) -> _Part:
        if replaced := self._parts.pop(key, None):
            self._size -= replaced.size
        part = self._parts[key] = _Part(key, value, before, len(to_json(value)) + len(key))
        self._size += part.size
        return part

    def _store_oldest(self) -> None:
        while self._size > _BYTES_IN_MEMORY:
            if self._disk is None:
                self._disk = scratch_database("CREATE TABLE parts (key PRIMARY KEY, value, before)")
                weakref.finalize(self, self._disk.close)
            part = self._parts.popitem(last=False)[1]
            self._size -= part.size
            row = as_key(part.key), to_json(part.value), part.before and as_key(part.before.key)
            self._disk.execute("INSERT OR REPLACE INTO parts VALUES (?, ?, ?)", row)

    def _load(self, wanted: str) -> _Part | None:
        """Brings a part back into memory, with those before it."""
        stored: dict[str, str] = {}
        key: str | None = wanted
        while key is not None and key not in self._parts:
            query = "SELECT value, before FROM parts WHERE key = ?"
            row = self._disk and self._disk.execute(query, [as_key(key)]).fetchone()
            if not row or key in stored:
                return None
            stored[key], key = row[0], None if row[1] is None else from_key(row[1])
        part = None if key is None else self._parts[key]
        for key, value in reversed(stored.items()):
            part = self._keep(key, json.loads(value), part)
        return part


def _all(kind: type, items: list[Any]) -> bool:
    return all(type(item) is kind for item in items)
