"""OpenTelemetry spans of a gate. It needs the `otel` extra."""

from typing import Any

from opentelemetry import logs, trace
from opentelemetry.context import Context

from spex_agents.gate.events import CallRefused, GateEvent, ReviewResolved, TurnDecided
from spex_agents.telemetry._tools import tool_names

__all__ = ["OtelObserver"]

_SCOPE = "spex_agents"


class OtelObserver:
    """Records each turn as a span under the caller's current span. Give it as `on_event`.

    The turn's stages are its children, and its verdict is the event `gen_ai.evaluation.result`.

    Args:
        tracer_provider: By default the global one.
        logger_provider: Takes the evaluation events. By default the global one.
    """

    def __init__(
        self,
        tracer_provider: trace.TracerProvider | None = None,
        logger_provider: logs.LoggerProvider | None = None,
    ) -> None:
        self._tracer = trace.get_tracer(_SCOPE, tracer_provider=tracer_provider)
        self._logger = logs.get_logger(_SCOPE, logger_provider=logger_provider)

    def __call__(self, event: GateEvent) -> None:
        match event:
            case TurnDecided():
                self._record_turn(event)
            case ReviewResolved():
                attributes = _ids(event) | {"spex.resolution": event.resolution}
                self._record("spex.review", event.time - event.seconds, event.seconds, attributes)
            case CallRefused():
                self._record("spex.call_refused", event.time, 0, _ids(event))

    def _record_turn(self, turn: TurnDecided) -> None:
        verdict = turn.verdict
        error = {"error.type": verdict.cause} if verdict.status == "error" else {}
        span = self._tracer.start_span(
            "spex.turn", start_time=_nanoseconds(turn.start), attributes=_describe(turn) | error
        )
        # A rejection is the gate at work. Only a check that failed is an error.
        if error:
            span.set_status(trace.StatusCode.ERROR)
        inside = trace.set_span_in_context(span)
        for stage in turn.stages:
            self._record(f"spex.{stage.name}", stage.start, stage.seconds, {}, inside)
        end = _nanoseconds(turn.start + turn.seconds)
        result = {
            "gen_ai.evaluation.name": "spex",
            "gen_ai.evaluation.score.label": verdict.status,
            "gen_ai.evaluation.score.value": verdict.score,
            # The reason in words can quote the conversation, and the cause cannot.
            "gen_ai.evaluation.explanation": verdict.cause,
        }
        self._logger.emit(
            event_name="gen_ai.evaluation.result",
            timestamp=end,
            context=inside,
            attributes=_present(result | error),
        )
        span.end(end)

    def _record(
        self,
        name: str,
        start: float,
        seconds: float,
        attributes: dict[str, Any],
        parent: Context | None = None,
    ) -> None:
        span = self._tracer.start_span(
            name, parent, attributes=attributes, start_time=_nanoseconds(start)
        )
        span.end(_nanoseconds(start + seconds))


def _describe(turn: TurnDecided) -> dict[str, Any]:
    attributes = _ids(turn) | {
        "spex.mode": turn.mode,
        "spex.outcome": turn.outcome,
        "spex.status": turn.verdict.status,
        "spex.cause": turn.verdict.cause,
        "spex.tools": tool_names(turn.tools),
    }
    if usage := turn.verdict.usage:
        attributes |= {
            "gen_ai.usage.input_tokens": usage.input_tokens,
            "gen_ai.usage.cache_read.input_tokens": usage.cached_input_tokens,
            "gen_ai.usage.output_tokens": usage.output_tokens,
        }
    return _present(attributes)


def _ids(event: GateEvent) -> dict[str, Any]:
    """The thread is left out: programs often name it after a customer."""
    return _present({"spex.turn.id": event.turn_id, "spex.run.id": event.run_id})


def _present(attributes: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if value is not None}


def _nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9)
