"""Background work that is never queued, inherits nothing, and does not delay the exit."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import Context
from typing import TypeVar

T = TypeVar("T")


def in_background(work: Callable[[], T]) -> Future[T]:
    """Runs `work` on a daemon thread of its own.

    A pool would hold calls past their deadline under load, and joins its threads at exit. A private
    event loop would share async HTTP clients with the user's loop, which breaks both. The empty
    context keeps LangChain's callbacks, and so the user's stream and the gate, out of the work.
    """
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=Context().run, args=(run,), name="spex", daemon=True).start()
    except RuntimeError as error:  # The system has no thread to spare.
        future.set_exception(error)
    return future
