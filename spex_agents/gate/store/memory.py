"""The default store: one process's memory."""

import threading
import time
from collections import OrderedDict, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from rbloom import Bloom

from spex_agents.errors import StoreError
from spex_agents.gate.store.base import LOCK_SECONDS, LockedRows, Store, kind_of

# What Python spends on a row beside its key and its text.
_ROW_BYTES = 300
_SWEEP_SECONDS = 60.0
# About 2.4 MB. Past this many dropped keys, ever more others are taken for dropped too.
_DROPPED_KEYS = 1_000_000
_MISTAKEN_FOR_DROPPED = 1e-4


class _Kept(NamedTuple):
    text: str
    written: float
    expires: float


class _Shelf:
    """Rows, the least recently written first."""

    def __init__(self) -> None:
        self.rows: OrderedDict[str, _Kept] = OrderedDict()
        self.bytes = 0
        self._dropped_until = float("-inf")
        self._dropped: Bloom | None = None

    def put(self, key: str, row: _Kept) -> None:
        self.rows[key] = row
        self.bytes += _bytes(key, row.text)

    def remove(self, key: str) -> None:
        if row := self.rows.pop(key, None):
            self.bytes -= _bytes(key, row.text)

    def shrink_to(self, most: int) -> None:
        while self.bytes > most and len(self.rows) > 1:
            key, row = next(iter(self.rows.items()))
            if self._dropped is None:
                self._dropped = Bloom(_DROPPED_KEYS, _MISTAKEN_FOR_DROPPED)
            self._dropped.add(key)
            self._dropped_until = max(self._dropped_until, row.written)
            self.remove(key)

    def may_have_dropped(self, key: str, since: float) -> bool:
        return self._dropped is not None and since <= self._dropped_until and key in self._dropped


class MemoryStore(Store):
    """Bounded in size. It never drops a row in a way that a later transaction would not notice.

    Args:
        firm_bytes: Room for rows that stay until they expire. Once full, it refuses new keys.
        droppable_bytes: Room, for each kind of key, for the rows of transactions that gave `since`.
    """

    shared = False

    def __init__(self, firm_bytes: int = 256 << 20, droppable_bytes: int = 8 << 20) -> None:
        self._firm_bytes, self._droppable_bytes = firm_bytes, droppable_bytes
        self._firm = _Shelf()
        self._droppable: defaultdict[str, _Shelf] = defaultdict(_Shelf)
        self._mutex = threading.Lock()
        self._swept = time.time()

    def _read(self, key: str) -> str | None:
        with self._alone():
            return self._text(key)

    def _read_all(self, prefix: str) -> list[tuple[str, str]]:
        with self._alone():
            now = time.time()
            return [
                (key, row.text)
                for shelf in (self._firm, *self._droppable.values())
                for key, row in shelf.rows.items()
                if key.startswith(prefix) and row.expires > now
            ]

    @contextmanager
    def _lock(self, keys: Sequence[str]) -> Iterator[LockedRows]:
        with self._alone():
            texts = {key: text for key in keys if (text := self._text(key)) is not None}
            yield _MemoryRows(self, texts)

    def _may_forget(self, key: str, since: float, ttl: float) -> bool:
        dropped = self._droppable[kind_of(key)].may_have_dropped(key, since)
        return dropped or super()._may_forget(key, since, ttl)

    @contextmanager
    def _alone(self) -> Iterator[None]:
        if not self._mutex.acquire(timeout=LOCK_SECONDS):
            raise StoreError(f"the store stayed locked for {LOCK_SECONDS:g} s")
        try:
            yield
        finally:
            self._mutex.release()

    def _text(self, key: str) -> str | None:
        row = self._firm.rows.get(key) or self._droppable[kind_of(key)].rows.get(key)
        return row.text if row and row.expires > time.time() else None

    def _write(self, changes: Mapping[str, str | None], expires: float, droppable: bool) -> None:
        now = time.time()
        if now - self._swept > _SWEEP_SECONDS:
            self._sweep(now)
        adds = any(text and key not in self._firm.rows for key, text in changes.items())
        if adds and not droppable and self._firm.bytes >= self._firm_bytes:
            raise StoreError('the store in memory is full; use store="sqlite:///spex.db"')
        for key, text in changes.items():
            shelf = self._droppable[kind_of(key)]
            shelf.remove(key)
            self._firm.remove(key)
            if text is not None:
                (shelf if droppable else self._firm).put(key, _Kept(text, now, expires))
                shelf.shrink_to(self._droppable_bytes)

    def _sweep(self, now: float) -> None:
        self._swept = now
        for shelf in (self._firm, *self._droppable.values()):
            for key in [key for key, row in shelf.rows.items() if row.expires <= now]:
                shelf.remove(key)


@dataclass
class _MemoryRows:
    store: MemoryStore
    texts: Mapping[str, str]

    def write(self, changes: Mapping[str, str | None], expires: float, droppable: bool) -> None:
        self.store._write(changes, expires, droppable)


def _bytes(key: str, text: str) -> int:
    return len(key) + len(text) + _ROW_BYTES
