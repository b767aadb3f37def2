"""Rebuilds what a Responses request only points to, so that a verifier can be sent it."""

import hashlib
import json
import threading
import uuid
from collections import OrderedDict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import zstandard

from spex_agents.chat.request import provider_history_key

MAX_KEPT_BYTES = 64 * 2**20

_BYTES_PER_ENTRY = 400  # Its key, and its place in the mapping.


class Histories:
    """Remembers the last responses that passed through the gate, and their items, compressed.

    An id means something only to the `owner` that was given it. Threads may share one. Processes
    may share a `folder`, in which each keeps no more than it would in memory.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._kept: dict[str, bytes] | _Files = _Files(folder) if folder else {}
        self._sizes: OrderedDict[str, int] = OrderedDict()  # The least recently used first.
        self._bytes = 0
        self._lock = threading.Lock()

    def spell_out(self, request: dict[str, Any], owner: str = "") -> dict[str, Any]:
        """The request with what `previous_response_id` and each `item_reference` stand for.

        An id that is not known stays, and blocks the turn's calls.
        """
        items = _items(request)
        if any(map(_is_reference, items)):
            items = [self._item(each, owner) for each in items]
            request = {**request, "input": items}
        earlier = self._get(owner, "response", request.get("previous_response_id"))
        if earlier is None:
            return request
        return {**request, "previous_response_id": None, "input": [*earlier, *items]}

    def note(self, request: dict[str, Any], response: Mapping[str, Any], owner: str = "") -> None:
        """Saves the response's items, and its whole conversation if all of that is known."""
        request, output = self.spell_out(request, owner), response.get("output")
        for item in output or ():
            name = item.get("id") if isinstance(item, Mapping) else getattr(item, "id", None)
            self._put(owner, "item", name, item)
        if output is not None and not provider_history_key(request):
            self._put(owner, "response", response.get("id"), [*_items(request), *output])

    def _item(self, item: Any, owner: str) -> Any:
        return (_is_reference(item) and self._get(owner, "item", item.get("id"))) or item

    def _get(self, owner: str, kind: str, name: Any) -> Any:
        if not isinstance(name, str):
            return None
        key = _key(owner, kind, name)
        with self._lock:
            if key in self._sizes:
                self._sizes.move_to_end(key)
            packed = self._kept.get(key)
        return None if packed is None else json.loads(zstandard.decompress(packed))

    def _put(self, owner: str, kind: str, name: Any, value: Any) -> None:
        if not isinstance(name, str):
            return
        # It is not JSON, or the disk is full. Its id then stays unknown.
        with suppress(TypeError, ValueError, AttributeError, RecursionError, OSError):
            text = json.dumps(value, default=_as_data).encode()
            # The copy frees the room that the compressor had set aside for the worst case.
            self._keep(_key(owner, kind, name), bytes(memoryview(zstandard.compress(text, 1))))

    def _keep(self, key: str, packed: bytes) -> None:
        with self._lock:
            self._kept[key] = packed
            self._bytes -= self._sizes.pop(key, 0)
            self._sizes[key] = len(packed) + _BYTES_PER_ENTRY
            self._bytes += self._sizes[key]
            while self._bytes > MAX_KEPT_BYTES:
                oldest, size = self._sizes.popitem(last=False)
                self._bytes -= size
                del self._kept[oldest]


class _Files:
    """A file for each key, which is written whole or not at all."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._draft = folder / uuid.uuid4().hex

    def get(self, key: str) -> bytes | None:
        try:
            return (self._folder / key).read_bytes()
        except OSError:
            return None

    def __setitem__(self, key: str, packed: bytes) -> None:
        self._draft.write_bytes(packed)
        self._draft.replace(self._folder / key)

    def __delitem__(self, key: str) -> None:
        (self._folder / key).unlink(missing_ok=True)


def _key(*parts: str) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def _as_data(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return value.model_dump(exclude_none=True, warnings=False)


def _is_reference(item: Any) -> bool:
    """The API lets a reference leave out its type."""
    if not isinstance(item, dict) or "id" not in item or "role" in item:
        return False
    return item.get("type") in (None, "item_reference")


def _items(request: Mapping[str, Any]) -> list[Any]:
    items = request.get("input") or []
    return list(items) if isinstance(items, list | tuple) else [items]
