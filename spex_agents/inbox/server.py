"""Runs the inbox under uvicorn until a signal stops it."""

import ipaddress
import os
import signal
import sys
from collections.abc import Sequence

import uvicorn

from spex_agents.errors import InputError
from spex_agents.gate.store import Reviews, open_store
from spex_agents.inbox.access import TOKEN_VARIABLE, InboxAccess, choose_token, host_name
from spex_agents.inbox.app import build_inbox
from spex_agents.proxy.sockets import listen

_NOT_ENCRYPTED = (
    "warning: other machines can reach the inbox, and it does not encrypt. Put it behind HTTPS."
)


def serve(store_url: str, host: str, port: int, other_names: Sequence[str]) -> None:
    for name in other_names:
        if "/" in name or "*" in name or not host_name(name):
            raise InputError(f"--allow-host {name}: expected a name such as inbox.example.com")
    access = InboxAccess(choose_token(), frozenset(map(host_name, [host, *other_names])) - {""})
    store = open_store(store_url)  # It may start before the first agent has made the file.
    store.check()
    config = uvicorn.Config(
        build_inbox(Reviews(store), access),
        lifespan="off",
        ws="none",
        log_level="warning",
        proxy_headers=False,
        server_header=False,
    )
    server = uvicorn.Server(config)
    # uvicorn raises the signal again after its shutdown, which would count as a failure.
    signal.signal(signal.SIGTERM, lambda *_: setattr(server, "should_exit", True))
    with listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        url = f"http://[{address}]:{port}/" if ":" in address else f"http://{address}:{port}/"
        # A browser sends no fragment, so the token reaches no server's log.
        token = f" with the token in {TOKEN_VARIABLE}"
        lines = [f"Open {url}{token if TOKEN_VARIABLE in os.environ else f'#token={access.token}'}"]
        lines += [_NOT_ENCRYPTED] * (not ipaddress.ip_address(address).is_loopback)
        print(*lines, sep="\n", file=sys.stderr, flush=True)
        server.run([listener])
