"""Makes a client's connections keep to the deadline, and keeps them out of forked children.

httpx limits each read, not a whole answer, and has no setting for either. So this module, alone,
reaches into the connection pool under a client. A client without such a pool is left as it is.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakSet

from spex_agents.deadline import seconds_left
from spex_agents.models.waiting import current_wait

# The attributes that lead from a LangChain model or an SDK's client to its pool.
_INNER = ("client", "_client", "_api_client", "_httpx_client", "_transport", "_pool")
_DEEPEST = 6

_pools: WeakSet[Any] = WeakSet()


class Connections:
    """Those of one model. Call `prepare` before each request."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._are_guarded: bool | None = None

    def prepare(self) -> None:
        if self._are_guarded is None:  # Not sooner, since some models make their client late.
            pools = list(_pools_in(self._model, _DEEPEST))
            for pool in pools:
                _guard(pool)
            self._are_guarded = bool(pools)
        if self._are_guarded and (wait := current_wait.get()):
            wait.await_network()


def _pools_in(holder: Any, depth: int) -> Iterator[Any]:
    if type(holder).__module__.startswith("httpcore"):
        if hasattr(holder, "handle_request") and hasattr(holder, "_network_backend"):
            yield holder
    elif holder is not None and depth:
        mounts = getattr(holder, "_mounts", None)  # The transports for proxies.
        inner = [getattr(holder, name, None) for name in _INNER]
        for each in [*inner, *(mounts.values() if isinstance(mounts, dict) else ())]:
            yield from _pools_in(each, depth - 1)


def _guard(pool: Any) -> None:
    with pool._optional_thread_lock:
        if pool in _pools:
            return
        _pools.add(pool)
        pool._network_backend = _OnDeadline(pool._network_backend)
        # These are not guarded, and may be a parent process's. Those in use finish their request.
        earlier, pool._connections = pool._connections, []
    for connection in earlier:
        if connection.is_idle():
            connection.close()


def _start_afresh() -> None:
    """Closing a child's copy of a socket sends nothing, so the parent's connection lives on."""
    for pool in _pools:
        pool._optional_thread_lock, pool._requests = threading.Lock(), []
        inherited, pool._connections = pool._connections, []
        for connection in inherited:
            if connection.is_idle():
                connection.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


class _OnDeadline:
    """A network backend of httpcore, or a stream of one. It changes nothing without a deadline."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_inner"), name)

    def connect_tcp(self, *args: Any, timeout: float | None = None, **settings: Any) -> Any:
        with _on_the_network(timeout) as seconds:
            return _OnDeadline(self._inner.connect_tcp(*args, timeout=seconds, **settings))

    def connect_unix_socket(self, *args: Any, **settings: Any) -> Any:
        return _OnDeadline(self._inner.connect_unix_socket(*args, **settings))

    def start_tls(self, *args: Any, timeout: float | None = None, **settings: Any) -> Any:
        with _on_the_network(timeout) as seconds:
            return _OnDeadline(self._inner.start_tls(*args, timeout=seconds, **settings))

    def read(self, max_bytes: int, timeout: float | None = None) -> Any:
        with _on_the_network(timeout) as seconds:
            return self._inner.read(max_bytes, seconds)

    def write(self, buffer: bytes, timeout: float | None = None) -> None:
        with _on_the_network(timeout) as seconds:
            self._inner.write(buffer, seconds)


@contextmanager
def _on_the_network(timeout: float | None) -> Iterator[float | None]:
    """Gives the time that one operation may take."""
    left, wait = seconds_left(), current_wait.get()
    if left == 0:
        raise TimeoutError("the deadline passed before the whole answer had come")
    if wait:
        wait.resume()
    try:
        yield min((limit for limit in (timeout, left) if limit is not None), default=None)
    finally:
        if wait:
            wait.pause()
