"""The connection to the client that sent one request."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager

from starlette.requests import ClientDisconnect
from starlette.types import Receive, Send

from spex_agents.proxy.apis.stream import Event
from spex_agents.proxy.failures import ProxyError
from spex_agents.proxy.strict_json import Json
from spex_agents.proxy.upstream import RawHeaders

KEEP_ALIVE_SECONDS = 1.0
LAZY_SECONDS = 15.0  # Gateways close a silent connection after 30 s or more.

_KEEP_ALIVE = b": keep-alive\n\n"  # A comment, which every reader of events ignores.
_RETRY_HEADERS = (b"x-should-retry", b"retry-after", b"retry-after-ms")


class Downstream:
    """The answer is whole or a stream, whichever is sent first.

    headers: the upstream's, such as its request id. Even a block carries them.
    turn_id: the turn that the header `x-spex-turn` names.
    failure_events: how a stream of the request's API states an error.
    """

    def __init__(self, receive: Receive, send: Send) -> None:
        self.headers: RawHeaders = []
        self.turn_id: str | None = None
        self.failure_events: Callable[[ProxyError], list[Json]] = lambda error: [error.event()]
        self._receive = receive
        self._send = send
        self._keeper: asyncio.Task[None] | None = None
        self._has_begun = False
        self._is_finished = False
        self._is_idle = True

    @property
    def is_streaming(self) -> bool:
        return self._keeper is not None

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
                    if self._keeper:
                        self._keeper.cancel()
        except TimeoutError:
            raise ClientDisconnect from None

    async def respond(self, status: int, body: bytes, content_type: bytes | None = None) -> None:
        await self._start(status, content_type, (b"content-length", b"%d" % len(body)))
        await self._finish(body)

    async def open_stream(self, *, lazily: bool = False) -> None:
        """From here on, the connection is kept alive while there is nothing to write.

        `lazily` keeps the headers back until there is, but for no more than `LAZY_SECONDS`.
        """
        if self._keeper is None:
            self._keeper = asyncio.create_task(self._keep_alive(LAZY_SECONDS * lazily))
        if not (lazily or self._has_begun):
            self._has_begun = True
            await self._start(200, b"text/event-stream; charset=utf-8")

    async def write(self, events: Iterable[Event]) -> None:
        await self.open_stream()
        await self._write(b"".join(map(Event.encode, events)))

    async def end_stream(self, events: Iterable[Event]) -> None:
        await self.open_stream()
        await self._finish(b"".join(map(Event.encode, events)))

    async def fail(self, error: ProxyError) -> None:
        if self.is_streaming:
            await self.end_stream(map(Event.of, self.failure_events(error)))
            return
        self.headers = [header for header in self.headers if header[0] not in _RETRY_HEADERS]
        if not error.may_retry:
            self.headers.append((b"x-should-retry", b"false"))
        elif error.status == 503:
            self.headers.append((b"retry-after", b"1"))
        await self.respond(error.status, error.body(), b"application/json")

    async def _start(
        self, status: int, content_type: bytes | None, *more: tuple[bytes, bytes]
    ) -> None:
        own = {b"content-type": content_type, b"x-spex-turn": (self.turn_id or "").encode()}
        headers = [header for header in self.headers if not own.get(header[0])]
        headers += [*((name, value) for name, value in own.items() if value), *more]
        await self._send({"type": "http.response.start", "status": status, "headers": headers})

    async def _write(self, data: bytes) -> None:
        self._is_idle = False
        await self._send({"type": "http.response.body", "body": data, "more_body": True})
        await asyncio.sleep(0)  # During a burst of events, lets the loop see that the client left.

    async def _finish(self, data: bytes) -> None:
        self._is_finished = True
        await self._send({"type": "http.response.body", "body": data})

    async def _watch(self, scope: asyncio.Timeout) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        if not self._is_finished:
            scope.reschedule(0)

    async def _keep_alive(self, after: float) -> None:
        await asyncio.sleep(after)
        await self.open_stream()
        while True:
            self._is_idle = True
            await asyncio.sleep(KEEP_ALIVE_SECONDS)
            if self._is_idle and not self._is_finished:
                await self._write(_KEEP_ALIVE)
