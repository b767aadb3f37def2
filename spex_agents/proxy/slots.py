"""The bound on the turns that one worker has in flight."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager

from spex_agents.proxy.failures import ProxyError

QUEUE_SECONDS = 5.0  # Long enough to take in a burst. No verifier's deadline runs meanwhile.


class TurnSlots:
    def __init__(self, count: int) -> None:
        self._count = count
        self._free = asyncio.Semaphore(count)

    @asynccontextmanager
    async def take(self) -> AsyncIterator[Callable[[], None]]:
        """Gives a function that frees the slot early. Raises a 503 if none is free in time."""
        try:
            async with asyncio.timeout(QUEUE_SECONDS):
                await self._free.acquire()
        except TimeoutError:
            message = f"spex proxy: {self._count} turns are in flight; try again. See --max-turns"
            raise ProxyError(503, "overloaded_error", message, may_retry=True) from None
        with ExitStack() as slot:
            slot.callback(self._free.release)
            yield slot.close
