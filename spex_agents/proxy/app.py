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

_HARMLESS = {
    "/v1/models": "GET",
    "/v1/models/{name:path}": "GET",
    "/v1/embeddings": "POST",
    "/v1/moderations": "POST",
    "/v1/messages/count_tokens": "POST",
    "/v1/responses/input_tokens": "POST",
}
# A model's name may hold slashes, but must not lead to another route by ".." or an escape.
_is_plain_path = re.compile(r"(/[\w@][\w.:@+-]*)+", re.ASCII).fullmatch


def build_app(gate: Gate, upstream: Upstream, max_body: int) -> Starlette:
    """`max_body` is the most bytes that a request may have, once it is decompressed."""
    shared = Shared(gate, upstream)

    async def health(request: Request) -> JSONResponse:
        return JSONResponse({"status": "ok", "mode": gate.mode})

    routes = [Route("/health", health)]
    for path, api in APIS.items():
        routes.append(
            Route(path, _Relayed(partial(_guard, shared, api), max_body), methods=["POST"])
        )
    for path, method in _HARMLESS.items():
        routes.append(Route(path, _Relayed(partial(_pass, upstream), max_body), methods=[method]))
    return Starlette(routes=[*routes, Route("/{path:path}", _Refused())])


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

    def __init__(self, relay: Relay, max_body: int) -> None:
        self._relay = relay
        self._max_body = max_body

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, client = Request(scope, receive), Downstream(receive, send)
        try:
            if not _is_plain_path(scope["path"]):
                raise _refusal(scope)
            content = await read_request_body(request, self._max_body)
            async with client.while_connected():
                await self._relay(request, content, client)
        except ProxyError as error:
            await client.fail(error)
        except ClientDisconnect:
            pass


class _Refused:
    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await Downstream(receive, send).fail(_refusal(scope))


def _refusal(scope: Scope) -> ProxyError:
    message = (
        f"spex proxy: {scope['method']} {scope['path'][:200]} is refused, since a call could pass "
        f"unjudged. The proxy judges POST to {', '.join(APIS)}"
    )
    return ProxyError(404, "route_refused", message)
