"""The connection to the client that sent one request."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.requests import ClientDisconnect
from starlette.types import Receive, Send

from spex_agents.proxy.failures import ProxyError
from spex_agents.proxy.upstream import RawHeaders

KEEP_ALIVE_SECONDS = 1.0

_KEEP_ALIVE = b": keep-alive\n\n"  # A comment, which every reader of events ignores.
_RETRY_HEADERS = (b"x-should-retry", b"retry-after", b"retry-after-ms")


class Downstream:
    """`headers` are the upstream's, such as its request id. Even a block carries them."""

    def __init__(self, receive: Receive, send: Send) -> None:
        self.headers: RawHeaders = []
        self._receive = receive
        self._send = send
        self._is_finished = False
        self._is_idle = True

    @asynccontextmanager
    async def while_connected(self) -> AsyncIterator[None]:
        """Cancels the block and raises `ClientDisconnect` if the client leaves unanswered.

        Enter it once the request's body has been read.
        """
        try:
            async with asyncio.timeout(None) as scope:
                watcher = asyncio.create_task(self._watch(scope))
                try:
                    yield
                finally:
                    watcher.cancel()
        except TimeoutError:
            raise ClientDisconnect from None

    async def respond(self, status: int, body: bytes, content_type: bytes | None = None) -> None:
        await self._start(status, content_type, (b"content-length", b"%d" % len(body)))
        await self.finish(body)

    @asynccontextmanager
    async def streaming(self) -> AsyncIterator[None]:
        """Starts a stream of events, and keeps it alive while the block has nothing to write."""
        await self._start(200, b"text/event-stream; charset=utf-8")
        keeper = asyncio.create_task(self._keep_alive())
        try:
            yield
        finally:
            keeper.cancel()

    async def write(self, data: bytes) -> None:
        self._is_idle = False
        await self._send({"type": "http.response.body", "body": data, "more_body": True})
        await asyncio.sleep(0)  # During a burst of events, lets the loop see that the client left.

    async def finish(self, data: bytes) -> None:
        self._is_finished = True
        await self._send({"type": "http.response.body", "body": data})

    async def fail(self, error: ProxyError) -> None:
        if not error.may_retry:
            kept = [header for header in self.headers if header[0] not in _RETRY_HEADERS]
            self.headers = [*kept, (b"x-should-retry", b"false")]
        await self.respond(error.status, error.body(), b"application/json")

    async def _start(
        self, status: int, content_type: bytes | None, *more: tuple[bytes, bytes]
    ) -> None:
        headers = [*self.headers, *more]
        if content_type:
            headers = [header for header in headers if header[0] != b"content-type"]
            headers.append((b"content-type", content_type))
        await self._send({"type": "http.response.start", "status": status, "headers": headers})

    async def _watch(self, scope: asyncio.Timeout) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        if not self._is_finished:
            scope.reschedule(0)

    async def _keep_alive(self) -> None:
        while True:
            self._is_idle = True
            await asyncio.sleep(KEEP_ALIVE_SECONDS)
            if self._is_idle and not self._is_finished:
                await self.write(_KEEP_ALIVE)
