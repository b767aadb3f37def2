"""Background work that is never queued, inherits nothing, and does not delay the exit."""

import asyncio
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import Context
from functools import cache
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


async def off_the_loop(work: Callable[[], T]) -> T:
    """Awaits `work`, run as by `in_background`.

    Starting a thread waits for it to take a turn on the interpreter. A burst of starts would stall
    the event loop, so they are left to another thread.
    """
    started = await asyncio.wrap_future(_starter().submit(in_background, work))
    return await asyncio.wrap_future(started)


@cache
def _starter() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "spex-starter")


if hasattr(os, "register_at_fork"):  # Its thread is not in the child.
    os.register_at_fork(after_in_child=_starter.cache_clear)
