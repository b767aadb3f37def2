"""A mapping of bounded size, for what a long-lived process remembers."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class Recent(Generic[K, V]):
    """A mapping that forgets, beyond `size`, the key that was written longest ago.

    `put` and `get_or_make` renew a key, and `get` does not. Threads may share one.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._items: OrderedDict[K, V] = OrderedDict()
        self._lock = threading.RLock()

    def __len__(self) -> int:
        return len(self._items)

    def get(self, key: K) -> V | None:
        return self._items.get(key)

    def put(self, key: K, value: V) -> V:
        with self._lock:
            self._items[key] = value
            self._items.move_to_end(key)
            if len(self._items) > self._size:
                self._items.popitem(last=False)
        return value

    def get_or_make(self, key: K, make: Callable[[], V]) -> V:
        with self._lock:
            return self.put(key, self._items[key] if key in self._items else make())

    def pop(self, key: K) -> V | None:
        with self._lock:
            return self._items.pop(key, None)

    def drop_if(self, is_unwanted: Callable[[V], bool]) -> None:
        with self._lock:
            for key in [key for key, value in self._items.items() if is_unwanted(value)]:
                del self._items[key]

    def clear(self) -> None:
        with self._lock:
            self._items.clear()
