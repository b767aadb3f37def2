"""Runs the proxy under uvicorn until a signal stops it."""

import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any

import uvicorn
from starlette.applications import Starlette

from spex_agents.gate.faults import logger
from spex_agents.gate.histories import Histories
from spex_agents.planlog.secrets import compiled, without_secrets
from spex_agents.policy.policy import Policy
from spex_agents.proxy.app import build_app
from spex_agents.proxy.bodies import MIB
from spex_agents.proxy.exchange import Shared
from spex_agents.proxy.gates import gate_maker
from spex_agents.proxy.live_gate import LiveGate, PolicyCopy
from spex_agents.proxy.metrics import FOLDER_VARIABLE, Metrics
from spex_agents.proxy.settings import ProxySettings
from spex_agents.proxy.sockets import allow_many_connections, listen, url_of
from spex_agents.proxy.upstream import Upstream
from spex_agents.proxy.workers import Workers, tie_to_parent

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

_LINE = "%(asctime)s %(message)s"
_USUAL_DEADLINE = 60
_SECONDS_TO_ANSWER = 30
_MODES = {
    "enforce": "Calls are verified.",
    "shadow": "Shadow mode: calls are verified, and none is blocked.",
}
_MODES_WITH_NO_VERIFIER = {
    "enforce": "Calls are held to the policy's limits, but not verified: there is no --model.",
    "shadow": "Shadow mode: calls are checked against the policy's limits, and none is blocked.",
    "record": "Calls are only recorded, since there is no --model.",
}


def serve(settings: ProxySettings) -> None:
    """On SIGTERM or Ctrl-C it takes no more requests, and returns once the open ones have ended."""
    settings.check()
    allow_many_connections()
    _log_warnings(settings)
    if settings.workers == 1:
        _serve_alone(settings)
    else:
        with TemporaryDirectory(prefix="spex-proxy-") as folder:
            _serve_by_workers(settings, Path(folder))


def _serve_alone(settings: ProxySettings) -> None:
    metrics = Metrics()
    gate = LiveGate(gate_maker(settings, metrics.observer), settings.read_policy())
    server = uvicorn.Server(_config(settings, partial(_app, settings, gate, metrics, Histories())))
    with listen(settings.host, settings.port) as listener:
        # uvicorn raises the signal again after its shutdown, which would count as a failure.
        signal.signal(signal.SIGTERM, lambda *_: setattr(server, "should_exit", True))
        _reload_on_hangup(settings, gate.use)
        _announce(listener, gate)
        server.run([listener])


def _serve_by_workers(settings: ProxySettings, folder: Path) -> None:
    """The parent's gate judges nothing. It finds a wrong flag or policy before a worker does."""
    # With a store in memory, each worker would have a whole total to spend.
    settings = replace(settings, store=settings.store or f"sqlite:///{folder / 'store.db'}")
    policy, copy = settings.read_policy(), PolicyCopy(folder)
    gate = LiveGate(gate_maker(settings), policy)

    def publish(policy: Policy) -> None:
        gate.use(policy)
        copy.publish(policy)

    copy.publish(policy)
    for name in ("metrics", "histories"):
        (folder / name).mkdir()
    os.environ[FOLDER_VARIABLE] = str(folder / "metrics")
    config = _config(settings, partial(_worker_app, settings, policy, folder))
    with listen(settings.host, settings.port) as listener:
        workers = Workers(config, [listener])
        _reload_on_hangup(settings, publish)
        _announce(listener, gate)
        workers.run()


def _worker_app(settings: ProxySettings, policy: Policy, folder: Path) -> Starlette:
    tie_to_parent()
    _log_warnings(settings)
    metrics = Metrics()
    gate = LiveGate(gate_maker(settings, metrics.observer), policy, PolicyCopy(folder))
    return _app(settings, gate, metrics, Histories(folder / "histories"))


def _app(
    settings: ProxySettings, gate: LiveGate, metrics: Metrics, histories: Histories
) -> Starlette:
    upstream = Upstream(settings.upstream)
    shared = Shared(gate, upstream, settings.hold_text, settings.retry_outages, histories)
    return build_app(
        shared, metrics, max_body=settings.max_body * MIB, max_turns=settings.max_turns
    )


def _config(settings: ProxySettings, make_app: Callable[[], Starlette]) -> uvicorn.Config:
    grace = settings.grace or (settings.deadline or _USUAL_DEADLINE) + _SECONDS_TO_ANSWER
    options = dict(UVICORN_OPTIONS)
    options.update(lifespan="on", timeout_graceful_shutdown=grace)
    return uvicorn.Config(make_app, factory=True, workers=settings.workers, **options)


def _reload_on_hangup(settings: ProxySettings, use: Callable[[Policy], None]) -> None:
    """The work is left to a thread, since a signal can come while its thread holds a lock."""
    signals: SimpleQueue[int] = SimpleQueue()

    def reload() -> None:
        while signals.get():
            try:
                use(settings.read_policy())
            except Exception as error:
                logger.warning("the policy was not reloaded, and the old one holds: %s", error)
            else:
                logger.warning("the policy was reloaded from %s", settings.policy or "the flags")

    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda number, _: signals.put(number))
        threading.Thread(target=reload, daemon=True).start()


def _announce(listener: socket.socket, live: LiveGate) -> None:
    gate = live.current()
    state = _MODES[gate.mode] if gate.verifier else _MODES_WITH_NO_VERIFIER[gate.mode]
    print(f"Listening on {url_of(listener)}. {state}", file=sys.stderr, flush=True)


def _log_warnings(settings: ProxySettings) -> None:
    """They quote the calls that were stopped, so they are redacted if the log is."""
    handler = logging.StreamHandler()
    if settings.redact or settings.redact_pattern:
        handler.setFormatter(_RedactingFormatter(settings.redact_pattern or []))
    logging.basicConfig(format=_LINE, level=logging.WARNING, handlers=[handler])


class _RedactingFormatter(logging.Formatter):
    def __init__(self, patterns: list[str]) -> None:
        super().__init__(_LINE)
        self._patterns = list(map(compiled, patterns))

    def format(self, record: logging.LogRecord) -> str:
        return without_secrets(super().format(record), lambda _: "[redacted]", self._patterns)
