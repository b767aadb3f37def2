"""Prometheus metrics of a gate. It needs the `prometheus` or the `proxy` extra."""

import threading

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram

from spex_agents.gate.events import (
    CallRefused,
    GateEvent,
    ReviewOpened,
    ReviewResolved,
    TurnDecided,
)
from spex_agents.telemetry._tools import tool_names
from spex_agents.verdict import Usage

__all__ = ["PrometheusObserver"]

# A proxy's clients choose the tools' names, and each new label costs memory for good.
_MOST_TOOLS = 200
_LONGEST_NAME = 128
_OTHER_TOOL = "(other)"
_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class PrometheusObserver:
    """Counts a gate's events. Give it as `on_event`, to any number of gates.

    Args:
        registry: Where the metrics are registered. A registry takes one observer.
    """

    def __init__(self, registry: CollectorRegistry = REGISTRY) -> None:
        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"spex_{name}", meaning, labels, registry=registry)

        def seconds(name: str, meaning: str, *labels: str) -> Histogram:
            return Histogram(f"spex_{name}", meaning, labels, registry=registry, buckets=_SECONDS)

        self._turns = counter("turns", "Turns decided.", "mode", "outcome", "status", "cause")
        self._tool_turns = counter(
            "tool_turns", "Turns that call a tool.", "tool", "outcome", "status", "cause"
        )
        # A series with no label starts at 0, so an alert sees its first rise.
        self._failed_open = counter("failed_open", "Turns that ran unverified in an outage.")
        self._refused = counter("calls_refused", "Calls stopped after their turn's verdict.")
        self._model_calls = counter("model_calls", "Calls to verifier and referee models.")
        self._tokens = counter("tokens", "Tokens of verifier and referee models.", "kind")
        self._reviews = counter("reviews", "Reviews that have ended.", "resolution")
        self._turn_seconds = seconds("turn_seconds", "From a model's answer to the decision.")
        self._stage_seconds = seconds("stage_seconds", "The time of each stage.", "stage")
        self._waiting = Gauge(
            "spex_reviews_waiting",
            "Turns that wait in the store for a person.",
            registry=registry,
            multiprocess_mode="livesum",
        )
        self._tools: set[str] = set()
        self._lock = threading.Lock()

    def __call__(self, event: GateEvent) -> None:
        match event:
            case TurnDecided():
                self._count_turn(event)
            # A paused run may resume in another process, so only a wait in the store is counted.
            case ReviewOpened(in_store=True):
                self._waiting.inc()
            case ReviewResolved():
                self._reviews.labels(event.resolution).inc()
                if event.in_store:
                    self._waiting.dec()
            case CallRefused():
                self._refused.inc()

    def _count_turn(self, turn: TurnDecided) -> None:
        result = turn.outcome, turn.verdict.status, turn.verdict.cause or "none"
        self._turns.labels(turn.mode, *result).inc()
        for tool in {self._label(name) for name in tool_names(turn.tools)}:
            self._tool_turns.labels(tool, *result).inc()
        if turn.outcome == "failed_open":
            self._failed_open.inc()
        self._turn_seconds.observe(turn.seconds)
        for stage in turn.stages:
            self._stage_seconds.labels(stage.name).observe(stage.seconds)
        usage = turn.verdict.usage or Usage()
        self._model_calls.inc(usage.calls)
        self._tokens.labels("input").inc(max(usage.input_tokens - usage.cached_input_tokens, 0))
        self._tokens.labels("cached_input").inc(usage.cached_input_tokens)
        self._tokens.labels("output").inc(usage.output_tokens)

    def _label(self, tool: str) -> str:
        with self._lock:
            # A lone surrogate is not printable, and would make every later scrape fail.
            if len(self._tools) < _MOST_TOOLS and len(tool) <= _LONGEST_NAME and tool.isprintable():
                self._tools.add(tool)
            return tool if tool in self._tools else _OTHER_TOOL
