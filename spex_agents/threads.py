"""Background work that is never queued, inherits nothing, and does not delay the exit."""

import asyncio
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import Context
from functools import cache, partial
from queue import SimpleQueue
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Inbox: TypeAlias = SimpleQueue[Callable[[], None]]

_SPARE_THREADS = 4  # Kept waiting, since a new thread costs more than most of the work does.
_spare: list[Inbox] = []


def in_background(work: Callable[[], T]) -> Future[T]:
    """Runs `work` at once, on a daemon thread that has nothing else to do.

    A fixed pool would hold calls past their deadline under load, and joins its threads at exit. A
    private event loop would share async HTTP clients with the user's loop, which breaks both. The
    empty context keeps LangChain's callbacks, and so the user's stream and the gate, out of it.
    """
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()
    try:
        _free_thread().put(partial(settle, future, work))
    except RuntimeError as error:  # The system has no thread to give.
        future.set_exception(error)
    return future


async def off_the_loop(work: Callable[[], T]) -> T:
    """Awaits `work`, run as by `in_background`.

    Starting a thread waits for it to take a turn on the interpreter. A burst of starts would stall
    the event loop, so they are left to another thread.
    """
    started = await asyncio.wrap_future(_starter().submit(in_background, work))
    return await asyncio.wrap_future(started)


def settle(future: Future[T], work: Callable[[], T]) -> None:
    """Gives the future the result or the error of `work`, run in an empty context."""
    try:
        future.set_result(Context().run(work))
    except BaseException as error:
        future.set_exception(error)


def _free_thread() -> Inbox:
    try:
        return _spare.pop()
    except IndexError:
        inbox: Inbox = SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name="spex", daemon=True).start()
        return inbox


def _serve(inbox: Inbox) -> None:
    inbox.get()()
    while len(_spare) < _SPARE_THREADS:
        _spare.append(inbox)
        inbox.get()()


@cache
def _starter() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "spex-starter")


if hasattr(os, "register_at_fork"):  # No other thread is in the child.
    os.register_at_fork(after_in_child=_spare.clear)
    os.register_at_fork(after_in_child=_starter.cache_clear)
