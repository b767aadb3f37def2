"""Reads a whole body, decompressed, up to a limit."""

import asyncio
from collections.abc import AsyncIterator

import httpx2
import zstandard
from starlette.requests import Request

from spex_agents.proxy.failures import ProxyError
from spex_agents.proxy.sockets import STALL_SECONDS

MIB = 2**20


async def read_request_body(request: Request, limit: int) -> bytes:
    too_large = ProxyError(
        413,
        "request_too_large",
        f"spex proxy: the request is over the limit of {limit / MIB:g} MiB; see --max-body",
    )
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    chunks = _unless_stalled(request.stream())
    encoding = request.headers.get("content-encoding", "").lower()
    try:
        if encoding == "zstd":
            chunks = _unpacked(await read_up_to(limit, chunks, too_large))
        elif encoding:
            # httpx2 offers its decoders, which give bounded chunks, only through a response.
            headers = {"content-encoding": encoding}
            chunks = httpx2.Response(200, headers=headers, content=chunks).aiter_bytes()
        return await read_up_to(limit, chunks, too_large)
    except (httpx2.DecodingError, zstandard.ZstdError):
        raise bad_request("its body does not match its content-encoding") from None


async def _unless_stalled(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    try:
        while chunk := await asyncio.wait_for(anext(chunks, b""), STALL_SECONDS):
            yield chunk
    except TimeoutError:
        message = f"spex proxy: no more of the request came for {STALL_SECONDS:g} s"
        raise ProxyError(408, "request_timeout", message, may_retry=True) from None


async def _unpacked(packed: bytes) -> AsyncIterator[bytes]:
    reader = zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
    while chunk := reader.read(MIB):
        yield chunk


async def read_up_to(limit: int, chunks: AsyncIterator[bytes], too_large: ProxyError) -> bytes:
    body = bytearray()
    async for chunk in chunks:
        body += chunk
        if len(body) > limit:
            raise too_large
    return bytes(body)


def bad_request(cause: str) -> ProxyError:
    return ProxyError(400, "invalid_request_error", f"spex proxy: bad request: {cause}")
