"""The one server that callers' requests, and their keys, are sent to."""

from collections.abc import AsyncGenerator, AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import TypeAlias
from urllib.parse import quote_from_bytes

import httpx2
from starlette.requests import Request

from spex_agents.proxy.bodies import MIB, read_up_to
from spex_agents.proxy.callers import THREAD_HEADER
from spex_agents.proxy.failures import ProxyError

RawHeaders: TypeAlias = list[tuple[bytes, bytes]]

MAX_ANSWER_BYTES = 128 * MIB

_TIMEOUT = httpx2.Timeout(600, connect=10).as_dict()  # The SDKs wait 600 s too.
_LIMITS = httpx2.Limits(max_connections=None, max_keepalive_connections=100)
# These describe one connection, or a body's bytes before they were decompressed.
_NOT_FORWARDED = frozenset(
    name.encode()
    for name in (
        *("connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade", "expect"),
        *("proxy-authenticate", "proxy-authorization", "proxy-connection", "alt-svc"),
        *("host", "date", "accept-encoding", "content-encoding", "content-length", THREAD_HEADER),
    )
)
_QUERY_PUNCTUATION = "%&=+/?:@!$'()*,;[]"


class Upstream:
    """`url` is the provider's address without `/v1`."""

    def __init__(self, url: str) -> None:
        self._url = url.rstrip("/")
        # A bare transport follows no redirect, and keeps no cookie of one caller for the next.
        self._transport = httpx2.AsyncHTTPTransport(limits=_LIMITS)

    @asynccontextmanager
    async def ask(self, request: Request, body: bytes) -> AsyncIterator["UpstreamReply"]:
        """Sends the caller's request on. Leaving the block closes an unfinished reply."""
        query = quote_from_bytes(request.scope["query_string"], _QUERY_PUNCTUATION)
        outgoing = httpx2.Request(
            request.method,
            self._url + request.scope["path"] + (f"?{query}" if query else ""),
            headers=[*_forwarded(request.headers.raw), (b"accept-encoding", b"gzip")],
            content=body,
            extensions={"timeout": _TIMEOUT},
        )
        with _reported("gave no answer"):
            response = await self._transport.handle_async_request(outgoing)
        response.request = outgoing
        try:
            if 300 <= response.status_code < 400:
                # A client that was given the redirect would follow it, around the gate.
                what = f"the upstream redirects ({response.status_code}); check --upstream"
                raise ProxyError.upstream_failed(what, may_retry=False)
            yield UpstreamReply(response)
        finally:
            await response.aclose()


class UpstreamReply:
    """Reading it raises `ProxyError` if it breaks off or passes `MAX_ANSWER_BYTES`."""

    def __init__(self, response: httpx2.Response) -> None:
        self._response = response
        self.status = response.status_code
        self.headers = _forwarded(response.headers.raw)
        self.content_type = response.headers.get("content-type", "").lower()

    async def read(self) -> bytes:
        with _reported("broke off its answer"):
            return await read_up_to(MAX_ANSWER_BYTES, self._response.aiter_bytes(), _too_large())

    async def events(self) -> AsyncGenerator[httpx2.ServerSentEvent]:
        self._response.headers["content-type"] = "text/event-stream"  # Not every server says so.
        self._response.encoding = "utf-8-sig"
        size = 0
        with _reported("broke off its stream"):
            async for event in httpx2.EventSource(self._response, MAX_ANSWER_BYTES):
                size += len(event.data)
                if size > MAX_ANSWER_BYTES:
                    raise _too_large()
                if event.data:
                    yield event


def _forwarded(headers: Iterable[tuple[bytes, bytes]]) -> RawHeaders:
    lowered = [(name.lower(), value) for name, value in headers]
    listed = b",".join(value for name, value in lowered if name == b"connection")
    dropped = _NOT_FORWARDED.union(name.strip() for name in listed.lower().split(b","))
    return [(name, value) for name, value in lowered if name not in dropped]


@contextmanager
def _reported(what: str) -> Iterator[None]:
    """Only the error's type is told, since its text can quote a header."""
    try:
        yield
    except (httpx2.HTTPError, OSError) as error:
        status = 504 if isinstance(error, httpx2.TimeoutException) else 502
        message = f"the upstream {what} ({type(error).__name__})"
        raise ProxyError.upstream_failed(message, status=status) from None


def _too_large() -> ProxyError:
    what = f"the upstream's answer is over the limit of {MAX_ANSWER_BYTES / MIB:g} MiB"
    return ProxyError.upstream_failed(what, may_retry=False)
