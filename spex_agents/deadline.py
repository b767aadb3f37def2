"""The deadline of the verdict under way, for code that may have to wait, such as the embedder."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_ends: ContextVar[float | None] = ContextVar("spex_deadline", default=None)


@contextmanager
def until(moment: float) -> Iterator[None]:
    """Sets the deadline for the code inside. `moment` is on the clock of `time.monotonic`."""
    token = _ends.set(moment)
    try:
        yield
    finally:
        _ends.reset(token)


def seconds_left() -> float | None:
    """None where no deadline is set, as in an offline replay."""
    ends = _ends.get()
    return None if ends is None else max(0.0, ends - time.monotonic())
