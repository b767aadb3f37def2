"""The time that `spex proxy` adds, and its memory with many streams open.

    python -m benchmarks.proxy_speed [--turns N] [--streams N] [--waves N] [--folder DIR]

One scripted server on loopback is both the upstream and the verifier, and answers at once. The peer
is a direct call to it by the same client, made in turn with each call through the proxy. A turn
with a call also includes one request to the verifier. The log is synced to disk on every turn.

Each wave opens all its streams, holds them until the last has its first text, and then ends them
all at once with a call.
"""

import argparse
import asyncio
import json
import multiprocessing
import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import httpx2
import psutil
import uvicorn

from spex_agents.proxy.server import UVICORN_OPTIONS
from spex_agents.proxy.sockets import allow_many_connections, listen
from tests.support import wire
from tests.support.proxy import PATHS, proxy_process, request_for
from tests.support.server import Reply

TEXT = "I will pay it."
FIRST_TEXT = TEXT[: len(TEXT) // 2].encode()
CALL = [("pay", {"to": "acct-1001", "amount": 25})]
REPLIES = {"text": Reply(text=TEXT), "call": Reply(CALL, TEXT)}
SHAPES = {
    PATHS["chat"]: (wire.chat_body, wire.chat_events),
    PATHS["responses"]: (wire.response_body, wire.response_events),
    PATHS["messages"]: (wire.message_body, wire.message_events),
}
WARM_UP_TURNS = 20
TEXT_EVENTS_IN_A_WAVE = 20


class ScriptedUpstream:
    """The model "wave" waits after its first text until /release is asked for."""

    def __init__(self):
        self.released = asyncio.Event()

    async def __call__(self, scope, receive, send):
        content = (await receive())["body"]
        if scope["path"] == "/release":
            self.released.set()
            self.released = asyncio.Event()
            return await self.start(send, b"text/plain", b"")
        body, (whole, events) = json.loads(content), SHAPES[scope["path"]]
        reply = REPLIES.get(body["model"], REPLIES["call"])
        if not body.get("stream"):
            return await self.start(
                send, b"application/json", json.dumps(whole(body, reply)).encode()
            )
        released = self.released
        await self.start(send, b"text/event-stream", b"", more=True)
        for event in events(body, reply):
            part = {
                "type": "http.response.body",
                "body": wire.sse(event).encode(),
                "more_body": True,
            }
            await send(part)
            if body["model"] == "wave" and FIRST_TEXT in part["body"] and not released.is_set():
                await released.wait()
                for _ in range(TEXT_EVENTS_IN_A_WAVE):
                    await send(part)
        return await send({"type": "http.response.body"})

    async def start(self, send, content_type, body, more=False):
        headers = [(b"content-type", content_type)]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": body, "more_body": more})


def serve_upstream(listener):
    uvicorn.Server(uvicorn.Config(ScriptedUpstream(), **UVICORN_OPTIONS)).run([listener])


def timed_turn(client, url, body):
    """Milliseconds to the first text, and to the end."""
    started, first, received = time.perf_counter(), None, b""
    with client.stream("POST", url, json=body) as response:
        for chunk in response.iter_bytes():
            received += chunk
            if first is None and FIRST_TEXT in received:
                first = time.perf_counter()
    ended = time.perf_counter()
    assert b'"type": "error"' not in received, received
    return (first - started) * 1000, (ended - started) * 1000


def processor_ms(process):
    return sum(process.cpu_times()[:2]) * 1000


def report_times(direct, proxied, process, turns):
    print("Medians in ms: direct, and what the proxy adds. Last, the proxy's processor time.")
    print(f"{'':28}{'first text':>16}{'whole turn':>16}{'p95 added':>11}{'processor':>11}")
    cases = [(api, way, kind) for api in PATHS for way in ("stream", "whole") for kind in REPLIES]
    with httpx2.Client(timeout=60, trust_env=False) as client:
        for api, way, kind in cases:
            body = request_for(api, model=kind, stream=way == "stream")
            times = defaultdict(list)
            for turn in range(-WARM_UP_TURNS, turns):
                if turn == 0:
                    times.clear()
                    used = processor_ms(process)
                for origin in (direct, proxied):
                    times[origin].append(timed_turn(client, origin + PATHS[api], body))
            columns = ""
            for at in (0, 1):
                added = [b[at] - a[at] for a, b in zip(times[direct], times[proxied], strict=True)]
                base = statistics.median(each[at] for each in times[direct])
                figure = f"{base:.2f} {statistics.median(added):+.2f}"
                columns += f"{figure if at or way == 'stream' else '':>16}"
            slow = statistics.quantiles(added, n=20)[-1]
            used = (processor_ms(process) - used) / turns
            print(f"{f'{api}, {way}, {kind}':28}{columns}{slow:>11.2f}{used:>11.2f}")
    return len(cases) * (WARM_UP_TURNS + turns)


async def one_stream(client, origin, api, opened):
    received, body = b"", request_for(api, model="wave", stream=True)
    async with client.stream("POST", origin + PATHS[api], json=body) as response:
        async for chunk in response.aiter_bytes():
            received += chunk
            if opened and FIRST_TEXT in received:
                opened.put_nowait(True)
                opened = None
    return b'"pay"' in received and b'"type": "error"' not in received


async def report_waves(direct, proxied, process, streams, waves):
    print(f"\nResident memory in MiB: {process.memory_info().rss / 2**20:.0f} before the waves.")
    limits = httpx2.Limits(max_connections=None, max_keepalive_connections=0)
    async with httpx2.AsyncClient(timeout=120, limits=limits, trust_env=False) as client:
        for wave in range(1, waves + 1):
            opened, apis = asyncio.Queue(), list(PATHS) * streams
            async with asyncio.timeout(300), asyncio.TaskGroup() as group:
                tasks = [
                    group.create_task(one_stream(client, proxied, api, opened))
                    for api in apis[:streams]
                ]
                for _ in tasks:
                    await opened.get()
                while_open, started = process.memory_info().rss, time.perf_counter()
                await client.post(f"{direct}/release")
            print(
                f"wave {wave}: {while_open / 2**20:.0f} with {streams} open, "
                f"{process.memory_info().rss / 2**20:.0f} after; "
                f"{sum(task.result() for task in tasks)} calls arrived, "
                f"the last after {time.perf_counter() - started:.1f} s"
            )
    return streams * waves


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--turns", type=int, default=200)
    parser.add_argument("--streams", type=int, default=500)
    parser.add_argument("--waves", type=int, default=6)
    parser.add_argument("--folder", help="where to write the log")
    options = parser.parse_args()
    allow_many_connections()
    listener = listen("127.0.0.1", 0)
    direct = f"http://127.0.0.1:{listener.getsockname()[1]}"
    multiprocessing.Process(target=serve_upstream, args=(listener,), daemon=True).start()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        log = Path(folder) / "plans.jsonl"
        flags = [
            "--upstream",
            direct,
            "--model",
            "call",
            "--base-url",
            f"{direct}/v1",
            "--log",
            log,
        ]
        with proxy_process(*flags, "--max-turns", options.streams) as (child, proxied):
            process = psutil.Process(child.pid)
            turns = report_times(direct, proxied, process, options.turns)
            turns += asyncio.run(
                report_waves(direct, proxied, process, options.streams, options.waves)
            )
        allowed = sum(json.loads(line)["action"] == "allowed" for line in log.open())
    print(f"\n{turns:,} turns, and {allowed:,} records of an allowed turn")
    raise SystemExit(allowed != turns)


if __name__ == "__main__":
    main()
