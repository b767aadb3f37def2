"""The proxy's routes. Any route that is not listed here could deliver a call, and is refused."""

import re
from collections.abc import Awaitable, Callable
from functools import partial
from typing import TypeAlias

from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from spex_agents.gate.gate import Gate
from spex_agents.proxy.apis import APIS
from spex_agents.proxy.apis.stream import Api
from spex_agents.proxy.bodies import read_request_body
from spex_agents.proxy.downstream import Downstream
from spex_agents.proxy.exchange import Exchange, Shared
from spex_agents.proxy.failures import ProxyError
from spex_agents.proxy.upstream import Upstream

Relay: TypeAlias = Callable[[Request, bytes, Downstream], Awaitable[None]]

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


def build_app(gate: Gate, upstream: Upstream, max_body: int) -> Starlette:
    """`max_body` is the most bytes that a request may have, once it is decompressed."""
    shared = Shared(gate, upstream)

    async def health(request: Request) -> JSONResponse:
        return JSONResponse({"status": "ok", "mode": gate.mode})

    relayed = Route("/{path:path}", _Relayed(shared, max_body))
    return Starlette(routes=[Route("/health", health), relayed])


def _relay_for(shared: Shared, method: str, path: str) -> Relay:
    if _is_plain_path(path):
        for ending, api in APIS.items():
            if method == "POST" and path.endswith(ending):
                return partial(_guard, shared, api)
        if method in _HARMLESS and _HARMLESS[method].fullmatch(path):
            return partial(_pass, shared.upstream)
    message = (
        f"spex proxy: {method} {path[:200]} is refused, since a call could pass unjudged. "
        f"The proxy judges POST to a path that ends in {', '.join(APIS)}"
    )
    raise ProxyError(404, "route_refused", message)


async def _guard(
    shared: Shared, api: Api, request: Request, content: bytes, client: Downstream
) -> None:
    await Exchange(shared, api, request, content).relay(client)


async def _pass(upstream: Upstream, request: Request, content: bytes, client: Downstream) -> None:
    async with upstream.ask(request, content) as reply:
        client.headers = reply.headers
        await client.respond(reply.status, await reply.read())


class _Relayed:
    """An ASGI endpoint: Starlette's own do not notice a client that leaves before the answer."""

    def __init__(self, shared: Shared, max_body: int) -> None:
        self._shared = shared
        self._max_body = max_body

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, client = Request(scope, receive), Downstream(receive, send)
        try:
            relay = _relay_for(self._shared, scope["method"], scope["path"])
            content = await read_request_body(request, self._max_body)
            async with client.while_connected():
                await relay(request, content, client)
        except ProxyError as error:
            await client.fail(error)
        except ClientDisconnect:
            pass
