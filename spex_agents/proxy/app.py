"""The proxy's routes. Any route that is not listed here could deliver a call, and is refused."""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from spex_agents.proxy.apis import APIS, Api
from spex_agents.proxy.bodies import read_request_body
from spex_agents.proxy.downstream import Downstream
from spex_agents.proxy.exchange import Exchange, Shared
from spex_agents.proxy.failures import ProxyError
from spex_agents.proxy.metrics import Metrics
from spex_agents.proxy.slots import TurnSlots

# Where providers put their API: under a version, under /openai, or under a deployment of Azure's.
_BASE = r"(?:(?:/[\w.-]+)*/(?:v\d\w*|openai)(?:/deployments/[^/]+)?)?"
_HARMLESS = {
    "GET": re.compile(rf"{_BASE}/models(?:/.+)?"),
    "POST": re.compile(
        rf"{_BASE}/(?:embeddings|moderations|messages/count_tokens|responses/input_tokens)"
    ),
}
# A model's name may hold slashes, but must not lead to another route by ".." or an escape.
_is_plain_path = re.compile(r"(/[\w@][\w.:@+-]*)+", re.ASCII).fullmatch
_COUNTING_SECONDS = 0.2


def build_app(shared: Shared, metrics: Metrics, *, max_body: int, max_turns: int) -> Starlette:
    """`max_body` is the most bytes that a request may have, once it is decompressed."""

    async def health(request: Request) -> JSONResponse:
        return JSONResponse({"status": "ok", "mode": shared.gate.current().mode})

    async def scrape(request: Request) -> Response:
        # Turns are counted on another thread, which may be a moment behind.
        await asyncio.to_thread(shared.gate.flush, _COUNTING_SECONDS)
        text = await asyncio.to_thread(metrics.text)
        return Response(text, media_type="text/plain; version=0.0.4")

    @asynccontextmanager
    async def lifespan(app: Starlette) -> AsyncIterator[None]:
        yield
        await asyncio.to_thread(shared.gate.flush)

    relay = Route("/{path:path}", _Relay(shared, metrics, max_body, TurnSlots(max_turns)))
    routes = [Route("/health", health), Route("/metrics", scrape), relay]
    return Starlette(routes=routes, lifespan=lifespan)


class _Relay:
    """An ASGI endpoint: Starlette's own do not notice a client that leaves before the answer."""

    def __init__(self, shared: Shared, metrics: Metrics, max_body: int, slots: TurnSlots) -> None:
        self._shared = shared
        self._metrics = metrics
        self._max_body = max_body
        self._slots = slots

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, client = Request(scope, receive), Downstream(receive, send)
        try:
            api = _api_at(scope["method"], scope["path"])
            content = await read_request_body(request, self._max_body)
            async with client.while_connected():
                if api is None:
                    await self._pass_on(request, content, client)
                    return
                async with self._slots.take() as free_slot:
                    await Exchange(self._shared, api, request, content, client, free_slot).relay()
        except ProxyError as error:
            self._metrics.errors.labels(error.code).inc()
            await client.fail(error)
        except ClientDisconnect:
            pass

    async def _pass_on(self, request: Request, content: bytes, client: Downstream) -> None:
        async with self._shared.upstream.ask(request, content) as reply:
            client.headers = reply.headers
            await client.respond(reply.status, await reply.read())


def _api_at(method: str, path: str) -> Api | None:
    """None for a route that can deliver no call."""
    if _is_plain_path(path):
        for ending, api in APIS.items():
            if method == "POST" and path.endswith(ending):
                return api
        if method in _HARMLESS and _HARMLESS[method].fullmatch(path):
            return None
    message = (
        f"spex proxy: {method} {path[:200]} is refused, since a call could pass unjudged. "
        f"The proxy judges POST to a path that ends in {', '.join(APIS)}"
    )
    raise ProxyError(404, "route_refused", message)
