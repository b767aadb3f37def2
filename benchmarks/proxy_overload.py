"""What `spex proxy --unsafe-fail-open` does with more wrong plans at once than it can check.

    python -m benchmarks.proxy_overload [--turns N] [--deadline SECONDS]

Scripted servers on loopback are the upstream, whose every plan is wrong, and the verifier, which
disagrees after a second. The verifier is never down, so no plan may be released.
"""

import argparse
import asyncio
import json
import threading
from collections import Counter

import psutil

from spex_agents.proxy.sockets import allow_many_connections
from tests.support.payments import BAD, GOOD, pays
from tests.support.proxy import PATHS, proxy_process, request_for
from tests.support.server import ScriptedServer

OUTCOMES = {200: "released", 403: "blocked", 503: "told to retry"}


async def one_turn(port, number):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    body = json.dumps(request_for("chat", messages=[{"role": "user", "content": f"Pay {number}"}]))
    head = f"POST {PATHS['chat']} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n"
    writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
    status = int((await reader.read()).split()[1])
    writer.close()
    return OUTCOMES.get(status, status)


async def burst(port, process, count):
    turns, threads = asyncio.gather(*(one_turn(port, number) for number in range(count))), 0
    async with asyncio.timeout(120):
        while not turns.done():
            threads = max(threads, process.num_threads())
            await asyncio.sleep(0.05)
    return Counter(turns.result()), threads


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--turns", type=int, default=500)
    parser.add_argument("--deadline", type=float, default=3)
    options = parser.parse_args()
    allow_many_connections()
    with (
        ScriptedServer(lambda body: pays(BAD)) as upstream,
        ScriptedServer(lambda body: pays(GOOD, delay=1)) as verifier,
    ):
        flags = ["--upstream", upstream.origin, "--model", "m", "--base-url", verifier.url]
        flags += ["--deadline", options.deadline, "--unsafe-fail-open"]
        with proxy_process(*flags) as (child, origin):
            threading.Thread(target=child.stderr.read, daemon=True).start()  # One line a block.
            port, process = int(origin.rpartition(":")[2]), psutil.Process(child.pid)
            outcomes, threads = asyncio.run(burst(port, process, options.turns))
    print(f"{dict(outcomes)}, with at most {threads} threads")
    raise SystemExit(outcomes["released"] > 0)


if __name__ == "__main__":
    main()
