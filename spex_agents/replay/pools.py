"""Places to run work: this process, local processes, or a Dask cluster. All keep the order."""

import gc
import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from spex_agents.errors import InputError, SpexError

T = TypeVar("T")
R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)

# Tasks sent ahead. More keep the workers busy while one task is slow, but take more memory.
TASKS_PER_WORKER = 4

# Between two searches for cycles. Records make many objects, and hardly any cycle.
_NEW_OBJECTS = 100_000
_CONNECT_SECONDS = 10
_THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)


class _Future(Protocol[R_co]):
    def done(self) -> bool: ...
    def result(self) -> R_co: ...


def in_order(futures: Iterable[_Future[R]], window: Callable[[], int]) -> Iterator[R]:
    """The results of lazily submitted futures, with at most `window()` of them outstanding."""
    pending: deque[_Future[R]] = deque()
    for future in futures:
        pending.append(future)
        while pending and (len(pending) >= window() or pending[0].done()):
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def map_here(function: Callable[[T], R], items: Iterable[T]) -> Generator[R]:
    before = gc.get_threshold()
    gc.set_threshold(_NEW_OBJECTS)
    try:
        yield from map(function, items)
    finally:
        gc.set_threshold(*before)


def map_on_processes(function: Callable[[T], R], items: Iterable[T], jobs: int) -> Generator[R]:
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _prepare_worker)
    try:
        with _interrupts_ignored():
            for _ in range(jobs):
                pool.submit(int)  # Each submission starts a worker while none is idle.
        futures = (pool.submit(function, item) for item in items)
        yield from in_order(futures, lambda: jobs * TASKS_PER_WORKER)
    except BrokenExecutor as error:
        raise SpexError("a worker process died, perhaps for lack of memory") from error
    finally:
        pool.shutdown(cancel_futures=True)


def map_on_dask(function: Callable[[T], R], items: Iterable[T], address: str) -> Generator[R]:
    """The scheduler keeps each task's input, so it can run a lost worker's tasks again."""
    client = _connect(address)
    from distributed import KilledWorker
    from distributed.client import ClosedClientError, FutureCancelledError

    def window() -> int:
        return TASKS_PER_WORKER * max(1, int(sum(client.nthreads().values())))

    try:
        # As bytes, so that Dask does not search the records for things that look like tasks.
        tasks = (pickle.dumps((function, item)) for item in items)
        futures = (client.submit(_run_pickled, task, pure=False) for task in tasks)
        yield from in_order(futures, window)
    except (KilledWorker, FutureCancelledError, ClosedClientError, ImportError, OSError) as error:
        raise SpexError(f"the Dask cluster at {address} failed: {error}") from error
    finally:
        client.close()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError as error:
        raise InputError("--scheduler needs Dask: install this package's `dask` extra") from error
    # Its client logs a traceback for each failure that is reported here in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        get_address_host_port(address)  # The client takes 20 s to find that one is malformed.
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from error


def _run_pickled(task: bytes) -> Any:
    function, item = pickle.loads(task)
    return function(item)


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """A process started inside ignores Ctrl-C even while it loads. Its parent handles that."""
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _prepare_worker() -> None:
    # Limits each worker to one thread. Numeric libraries read these settings when they load.
    for setting in _THREAD_SETTINGS:
        os.environ[setting] = "1"
    gc.set_threshold(_NEW_OBJECTS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
