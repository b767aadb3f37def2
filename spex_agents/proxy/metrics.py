"""What `GET /metrics` reports. Workers keep their counts in files, so any of them gives the sum."""

import os

from prometheus_client import CollectorRegistry, Counter, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from spex_agents.telemetry.prometheus import PrometheusObserver

FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"  # A process reads it as it imports the library.


class Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        self.observer = PrometheusObserver(self._registry)
        self.errors = Counter(
            "spex_proxy_errors",
            "Errors that the proxy itself gave to a client.",
            ["code"],
            registry=self._registry,
        )
        if FOLDER_VARIABLE in os.environ:
            self._registry = CollectorRegistry()
            MultiProcessCollector(self._registry)  # type: ignore[no-untyped-call]

    def text(self) -> bytes:
        return generate_latest(self._registry)
