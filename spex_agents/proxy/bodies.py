"""Reads a whole body, decompressed, up to a limit."""

from collections.abc import AsyncIterator

import httpx2
from starlette.requests import Request

from spex_agents.proxy.failures import ProxyError

MIB = 2**20


async def read_request_body(request: Request, limit: int) -> bytes:
    too_large = ProxyError(
        413,
        "request_too_large",
        f"spex proxy: the request is over the limit of {limit / MIB:g} MiB; see --max-body",
    )
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    chunks: AsyncIterator[bytes] = request.stream()
    if encoding := request.headers.get("content-encoding"):
        # httpx2 offers its decoders, which give bounded chunks, only through a response.
        headers = {"content-encoding": encoding}
        chunks = httpx2.Response(200, headers=headers, content=chunks).aiter_bytes()
    try:
        return await read_up_to(limit, chunks, too_large)
    except httpx2.DecodingError:
        raise bad_request("its body does not match its content-encoding") from None


async def read_up_to(limit: int, chunks: AsyncIterator[bytes], too_large: ProxyError) -> bytes:
    body = bytearray()
    async for chunk in chunks:
        body += chunk
        if len(body) > limit:
            raise too_large
    return bytes(body)


def bad_request(cause: str) -> ProxyError:
    return ProxyError(400, "invalid_request_error", f"spex proxy: bad request: {cause}")
