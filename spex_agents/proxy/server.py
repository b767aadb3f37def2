"""Runs the proxy under uvicorn until a signal stops it."""

import logging
import os
import signal
import socket
import sys
from contextlib import suppress
from functools import partial
from typing import Any

import uvicorn
from starlette.applications import Starlette
from uvicorn.supervisors import Multiprocess

from spex_agents.errors import InputError
from spex_agents.proxy.app import build_app
from spex_agents.proxy.bodies import MIB
from spex_agents.proxy.settings import ProxySettings
from spex_agents.proxy.upstream import Upstream

UVICORN_OPTIONS: dict[str, Any] = {
    "lifespan": "off",
    "ws": "none",
    "access_log": False,  # A query can hold a key.
    "log_level": "warning",
    "proxy_headers": False,
    "server_header": False,
    # Longer than clients keep an idle connection, so that none is closed as they reuse it.
    "timeout_keep_alive": 120,
    "timeout_worker_healthcheck": 60,  # By default, a worker that is busy for 5 s is killed.
}

_WANTED_OPEN_FILES = 65_536
_MODES = {
    "enforce": "Calls are verified.",
    "shadow": "Shadow mode: calls are verified, and none is blocked.",
    "record": "Calls are only recorded, since there is no --model.",
}


def serve(settings: ProxySettings) -> None:
    """On SIGTERM or Ctrl-C it takes no more requests, and returns once the open ones have ended."""
    settings.check()
    mode = settings.gate().mode  # A wrong flag is reported once, before any worker starts.
    allow_many_connections()
    config = uvicorn.Config(
        partial(_worker_app, settings), factory=True, workers=settings.workers, **UVICORN_OPTIONS
    )
    with listen(settings.host, settings.port) as listener:
        if settings.workers > 1:
            run = Multiprocess(config, [listener]).run
        else:
            server = uvicorn.Server(config)
            # uvicorn raises the signal again after its shutdown, which would count as a failure.
            signal.signal(signal.SIGTERM, lambda *_: setattr(server, "should_exit", True))
            run = partial(server.run, [listener])
        print(f"Listening on {_url_of(listener)}. {_MODES[mode]}", file=sys.stderr, flush=True)
        run()


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise InputError(f"cannot listen on {host}, port {port}: {cause}") from error
    # Connections inherit this. Without it, a small event can wait 40 ms for the one before it.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _worker_app(settings: ProxySettings) -> Starlette:
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.WARNING)
    return build_app(settings.gate(), Upstream(settings.upstream), settings.max_body * MIB)


def _url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def allow_many_connections() -> None:
    """A turn holds three connections, and a shell often allows only 256 or 1,024 files."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _WANTED_OPEN_FILES if hard < 0 else min(hard, _WANTED_OPEN_FILES)
        if 0 <= soft < wanted:
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
