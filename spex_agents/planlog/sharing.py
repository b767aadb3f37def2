"""Lets a line refer by key to messages and tools that earlier lines hold in full.

Two rules are part of the format. All that a line refers to lies within the last `WINDOW_BYTES` of
the file, so a reader can forget the rest. And nothing is referred to until two lines hold it, so
the loss of one line costs no other record.
"""

import hashlib
import marshal
from collections import OrderedDict
from typing import Any, NamedTuple, Self

from spex_agents.chat.growing import PerMessage
from spex_agents.chat.request import Request
from spex_agents.errors import InputError
from spex_agents.planlog.chain import to_json

WINDOW_BYTES = 32 * 2**20

_KEY_DIGITS = 32
_COPIES = 2
_MALFORMED = "request: a field is missing or has the wrong type"
_REMEMBERED_KEYS = 4096  # By a writer. What it forgets is written in full again.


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


class _Written(NamedTuple):
    copies: int
    reach: int  # The offset of the earliest line that a reader needs for it.


class Packer:
    """Shortens requests, by remembering what this process has written in full to one file."""

    def __init__(self) -> None:
        self._written: OrderedDict[str, _Written] = OrderedDict()

    def pack(self, request: Request, keys: Keys, offset: int) -> dict[str, Any]:
        """The `request` field of a line at `offset`. Discard the packer if that line is lost."""
        start = len(keys.instructions)
        packed = self._pack_messages(request.messages[start:], keys.messages, offset)
        if start:
            packed["system"] = self._pack_messages(request.messages, keys.instructions, offset)
        packed["tools_key"] = keys.tools
        if not request.tools or not self._can_refer(keys.tools, offset):
            packed["tools"] = request.tools
            self._note(keys.tools, offset, offset)
        while len(self._written) > _REMEMBERED_KEYS:
            self._written.popitem(last=False)
        return packed | {"options": request.options} | ({} if request.store else {"store": False})

    def _pack_messages(self, messages: list[Any], keys: list[str], offset: int) -> dict[str, Any]:
        known = len(keys)
        while known and not self._can_refer(keys[known - 1], offset):
            known -= 1
        after = keys[known - 1] if known else None
        reach = self._written[after].reach if after else offset
        for key in keys[known:]:
            self._note(key, reach, offset)
        return {
            "after": after,
            "messages": messages[known : len(keys)],
            "message_keys": keys[known:],
        }

    def _can_refer(self, key: str, offset: int) -> bool:
        written = self._recall(key, offset)
        return written is not None and written.copies >= _COPIES

    def _recall(self, key: str, offset: int) -> _Written | None:
        written = self._written.pop(key, None)
        if written is None or offset - written.reach > WINDOW_BYTES:
            return None
        self._written[key] = written
        return written

    def _note(self, key: str, reach: int, offset: int) -> None:
        earlier = self._recall(key, offset) or _Written(0, reach)
        self._written[key] = _Written(earlier.copies + 1, min(earlier.reach, reach))


class _Part(NamedTuple):
    """A tool list, or a message with a link to the one before it."""

    value: Any
    before: "_Part | None"
    size: int


class Unpacker:
    """Rebuilds requests. It keeps the last `WINDOW_BYTES` of parts, all that a line may need."""

    def __init__(self) -> None:
        self._parts: OrderedDict[str, _Part] = OrderedDict()
        self._size = 0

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
                    self._forget_oldest()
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
        part = self._parts.get(key)
        if part is None or type(part.value) is not kind:
            what = "tools" if kind is list else "earlier messages"
            raise InputError(f"its {what} are on lines that are missing or damaged")
        return part

    def _keep(self, key: str, value: Any, before: _Part | None) -> _Part:
        if replaced := self._parts.pop(key, None):
            self._size -= replaced.size
        part = self._parts[key] = _Part(value, before, len(to_json(value)) + len(key))
        self._size += part.size
        return part

    def _forget_oldest(self) -> None:
        while self._size > WINDOW_BYTES:
            self._size -= self._parts.popitem(last=False)[1].size


def _all(kind: type, items: list[Any]) -> bool:
    return all(type(item) is kind for item in items)
