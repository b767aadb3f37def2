"""What every store does."""

import json
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Protocol

from spex_agents.errors import StoreError

LOCK_SECONDS = 5.0
"""The longest wait for a lock or a connection."""

DAY = 86_400.0

_encode = json.JSONEncoder(separators=(",", ":")).encode


class LockedRows(Protocol):
    """The keys of one transaction. `texts` holds the JSON of those that have a value."""

    texts: Mapping[str, str]

    def write(self, changes: Mapping[str, str | None], expires: float, droppable: bool) -> None:
        """Makes all of the changes or none. None deletes a key."""


class Store(ABC):
    """JSON values by key, for whatever outlives a turn. `open_store` makes one.

    A key is short text of the form "kind:name". Every method may raise `StoreError`.
    """

    shared: bool
    """Whether other processes see it. If so, it waits for I/O: call it off the event loop."""

    def get(self, key: str) -> Any:
        """The value of a key, or None."""
        text = self._read(key)
        return None if text is None else _decode(key, text)

    def scan(self, prefix: str) -> dict[str, Any]:
        """Every key that starts with `prefix` and its value, in the order of the keys."""
        return {key: _decode(key, text) for key, text in sorted(self._read_all(prefix))}

    @contextmanager
    def transaction(
        self, *keys: str, ttl: float, since: float | None = None
    ) -> Iterator[dict[str, Any]]:
        """Locks the keys, and gives a dict of those that have a value.

        What is set, changed or deleted in it is saved in one step, unless the block raises. Keep
        the block short, and do not use the store inside it.

        Args:
            ttl: Seconds for which each changed key is kept.
            since: A `time.time()` before which none of the keys can have been written, such as the
                start of their turn. It lets a store in memory drop them early to make room. If a
                key is absent and may have been dropped or have expired, `StoreError` is raised,
                so forgetting never passes for "not yet spent". For a cache, give the present time.
        """
        with self._lock(sorted(set(keys))) as rows:
            for key in keys:
                if (
                    since is not None
                    and key not in rows.texts
                    and self._may_forget(key, since, ttl)
                ):
                    raise StoreError(f"the store cannot remember that far back ({kind_of(key)})")
            values = {key: _decode(key, text) for key, text in rows.texts.items()}
            yield values
            if unlocked := values.keys() - keys:
                raise KeyError(f"set without a lock: {sorted(unlocked)}")
            texts = {key: _encode(values[key]) if key in values else None for key in keys}
            if changes := {key: text for key, text in texts.items() if text != rows.texts.get(key)}:
                rows.write(changes, time.time() + ttl, since is not None)

    def check(self) -> None:
        """Raises `StoreError` unless the store can be used. Opening one does not reach it."""
        self._read("check:")

    def close(self) -> None:  # noqa: B027
        """Closes idle connections. The store stays usable."""

    def _may_forget(self, key: str, since: float, ttl: float) -> bool:
        return since + ttl <= time.time()

    @abstractmethod
    def _read(self, key: str) -> str | None: ...

    @abstractmethod
    def _read_all(self, prefix: str) -> list[tuple[str, str]]: ...

    @abstractmethod
    def _lock(self, keys: Sequence[str]) -> AbstractContextManager[LockedRows]: ...


def kind_of(key: str) -> str:
    return key.partition(":")[0]


def _decode(key: str, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, TypeError, RecursionError):
        raise StoreError(f"the store's value for {key!r} is damaged") from None
