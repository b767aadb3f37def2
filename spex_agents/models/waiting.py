"""How long one call waited for its model, apart from the time that this process took."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

current_wait: ContextVar["Wait | None"] = ContextVar("spex_wait", default=None)


class Wait:
    """From a call's first use of the network to its last, on the clock of `time.monotonic`.

    Where the network cannot be seen, it is the whole call.
    """

    def __init__(self) -> None:
        self.began = self.ended = math.inf
        self._has_used_network = False

    @contextmanager
    def timing(self) -> Iterator[None]:
        token, self.began = current_wait.set(self), time.monotonic()
        try:
            yield
        finally:
            current_wait.reset(token)
            self.ended = min(self.ended, time.monotonic())

    def await_network(self) -> None:
        """Says that `resume` and `pause` will mark each use of the network."""
        if not self._has_used_network:
            self.began = math.inf

    def resume(self) -> None:
        self.began, self.ended = min(self.began, time.monotonic()), math.inf
        self._has_used_network = True

    def pause(self) -> None:
        self.ended = time.monotonic()
