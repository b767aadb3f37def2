"""Work that no turn waits for: telling observers, and checks in the background."""

import atexit
import os
import threading
from collections import deque
from collections.abc import Callable
from contextvars import copy_context
from functools import partial
from weakref import WeakSet

from spex_agents.gate.faults import logger

_EXIT_SECONDS = 5.0
_IDLE_SECONDS = 1.0

_all: "WeakSet[Backlog]" = WeakSet()


class Backlog:
    """A bounded queue. Work starts in the order given, in a copy of its caller's context.

    Args:
        size: How much may be waiting or under way.
        holds_exit: Whether a clean exit waits for all of the work. If not, it waits five seconds.
    """

    def __init__(self, size: int, workers: int, *, holds_exit: bool) -> None:
        self._size, self._most_workers, self._holds_exit = size, workers, holds_exit
        self._start_empty()
        _all.add(self)

    def add(self, work: Callable[[], object]) -> bool:
        """False if there is no room for it."""
        with self._changed:
            if self._unfinished >= self._size:
                return False
            if self._workers <= self._unfinished and not self._add_worker():
                return False
            self._waiting.append(partial(copy_context().run, work))
            self._unfinished += 1
            self._changed.notify_all()
            return True

    def flush(self, timeout: float | None = None) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self._unfinished, timeout)

    def _start_empty(self) -> None:
        self._changed = threading.Condition()
        self._waiting: deque[Callable[[], object]] = deque()
        self._unfinished = self._workers = 0

    def _add_worker(self) -> bool:
        """Whether there is any worker afterwards."""
        if self._workers < self._most_workers:
            # Python joins a thread that is no daemon before `atexit`, while it can still start the
            # threads that a check needs.
            thread = threading.Thread(target=self._work, name="spex", daemon=not self._holds_exit)
            try:
                thread.start()
            except RuntimeError:  # The system has no thread to give.
                return self._workers > 0
            self._workers += 1
        return True

    def _work(self) -> None:
        while work := self._next():
            try:
                work()
            except BaseException as error:
                logger.warning("an observer or a background check failed", exc_info=error)
            with self._changed:
                self._unfinished -= 1
                self._changed.notify_all()

    def _next(self) -> Callable[[], object] | None:
        with self._changed:
            if self._changed.wait_for(
                self._waiting.__len__, _IDLE_SECONDS * (not self._holds_exit)
            ):
                return self._waiting.popleft()
            self._workers -= 1
            return None


@atexit.register
def _finish() -> None:
    for backlog in list(_all):
        backlog.flush(_EXIT_SECONDS)


def _leave_to_the_parent() -> None:
    for backlog in _all:
        backlog._start_empty()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_the_parent)
