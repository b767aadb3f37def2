"""Real agents on scripted models, read through the OpenTelemetry SDK and a scrape over HTTP."""

import asyncio
from contextlib import suppress
from urllib.request import urlopen

import pytest
from opentelemetry.sdk.logs import LoggerProvider
from opentelemetry.sdk.logs.export import InMemoryLogRecordExporter, SimpleLogRecordProcessor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from prometheus_client import CollectorRegistry, generate_latest, start_http_server
from prometheus_client.parser import text_string_to_metric_families

from spex_agents import PlanRejected, Policy
from spex_agents.langchain import SpexMiddleware
from spex_agents.openai import SpexGate
from spex_agents.telemetry.otel import OtelObserver
from spex_agents.telemetry.prometheus import PrometheusObserver
from tests.support.payments import ASK, BAD, GOOD, Bank, pays, records
from tests.support.server import Reply

THREAD = {"configurable": {"thread_id": "customer@example.com"}}
PRIVATE = ["acct-", "landlord", "customer@", "made_up"]


class Telemetry:
    def __init__(self):
        self.spans, self.logs = InMemorySpanExporter(), InMemoryLogRecordExporter()
        traces, logs = TracerProvider(), LoggerProvider()
        traces.add_span_processor(SimpleSpanProcessor(self.spans))
        logs.add_log_record_processor(SimpleLogRecordProcessor(self.logs))
        self.tracer = traces.get_tracer("caller")
        self.registry = CollectorRegistry()
        self.observers = [OtelObserver(traces, logs), PrometheusObserver(self.registry)]

    def play(self, bank, policy=None, asynchronous=False, **options):
        gate = SpexMiddleware(bank.verifier(policy), on_event=self.observers, **options)
        agent = bank.agent(gate)
        with self.tracer.start_as_current_span("request") as span, suppress(PlanRejected):
            asyncio.run(agent.ainvoke(ASK, THREAD)) if asynchronous else agent.invoke(ASK, THREAD)
        gate.flush()
        return span.get_span_context()

    def named(self, name):
        return [span for span in self.spans.get_finished_spans() if span.name == name]

    def value(self, name, **labels):
        return self.registry.get_sample_value(f"spex_{name}", labels)


@pytest.fixture
def seen():
    return Telemetry()


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("options", [{}, {"shadow": True, "background": True}], ids=str)
def test_a_turn_is_a_span_under_the_callers(seen, tmp_path, asynchronous, options):
    log = tmp_path / "plans.jsonl"
    caller = seen.play(Bank(pays(BAD)), asynchronous=asynchronous, log=log, **options)

    (turn,) = [span for span in seen.named("spex.turn") if span.attributes["spex.tools"]]
    assert turn.parent.span_id == caller.span_id
    assert turn.attributes["spex.outcome"] == ("allowed" if options else "blocked")
    assert turn.attributes["spex.cause"] == "mismatch"
    assert turn.attributes["spex.tools"] == ("pay",)
    (asking,) = seen.named("spex.verifier")
    assert asking.parent.span_id == turn.context.span_id
    assert turn.start_time <= asking.start_time < asking.end_time <= turn.end_time
    (record,) = [each for each in records(log) if each["id"] == turn.attributes["spex.turn.id"]]
    assert record["trace_id"] == f"{caller.trace_id:032x}"

    events = [each.log_record for each in seen.logs.get_finished_logs()]
    (event,) = [each for each in events if each.span_id == turn.context.span_id]
    assert event.event_name == "gen_ai.evaluation.result"
    assert dict(event.attributes) == {
        "gen_ai.evaluation.name": "spex",
        "gen_ai.evaluation.score.label": "rejected",
        "gen_ai.evaluation.score.value": 0.0,
        "gen_ai.evaluation.explanation": "mismatch",
    }


def test_failing_open_is_an_error_span_and_is_counted(seen):
    assert seen.value("failed_open_total") == 0
    seen.play(Bank(checker=Reply(status=503)), unsafe_fail_open=True)
    turn = seen.named("spex.turn")[0]
    assert not turn.status.is_ok
    assert turn.attributes["error.type"] == "verifier_failed"
    assert seen.value("failed_open_total") == 1


def test_a_scrape_counts_turns_tools_stages_and_tokens(seen):
    seen.play(Bank(pays(GOOD)))
    seen.play(Bank(pays(BAD)))
    server, _ = start_http_server(0, "127.0.0.1", seen.registry)
    try:
        with urlopen(f"http://127.0.0.1:{server.server_port}/metrics") as answer:
            families = list(text_string_to_metric_families(answer.read().decode()))
    finally:
        server.shutdown()
        server.server_close()

    def series(name, label):
        samples = [each for family in families for each in family.samples if each.name == name]
        return {each.labels[label]: each.value for each in samples}

    assert series("spex_turns_total", "cause") == {"none": 1, "no_calls": 1, "mismatch": 1}
    assert series("spex_tool_turns_total", "outcome") == {"allowed": 1, "blocked": 1}
    assert series("spex_stage_seconds_count", "stage")["verifier"] == 2
    spent = [
        span.attributes.get("gen_ai.usage.input_tokens", 0) for span in seen.named("spex.turn")
    ]
    assert series("spex_tokens_total", "kind")["input"] == sum(spent) > 0


def test_a_review_that_nobody_answers_stops_counting_as_waiting(seen, tmp_path):
    levels, count = [], seen.observers.pop()

    def count_and_look(event):
        count(event)
        levels.append(seen.value("reviews_waiting"))

    seen.observers.append(count_and_look)
    policy = Policy(exact=True, limits=[{"tool": "pay", "max_calls": 0, "otherwise": "ask"}])
    seen.play(Bank(), policy, on_reject="ask", wait=0.3, store=f"sqlite:///{tmp_path}/spex.db")
    assert levels[0] == 1
    assert seen.value("reviews_waiting") == 0
    assert seen.value("reviews_total", resolution="expired") == 1
    assert seen.named("spex.review")[0].attributes["spex.resolution"] == "expired"


def test_no_text_of_the_user_or_the_model_is_exported(seen):
    seen.play(Bank(pays(BAD)))
    seen.play(Bank(Reply([("made_up", BAD)])))
    exported = [span.to_json() for span in seen.spans.get_finished_spans()]
    exported += [each.to_json() for each in seen.logs.get_finished_logs()]
    exported.append(generate_latest(seen.registry).decode())
    assert 'tool="(unknown)"' in exported[-1]
    assert [word for word in PRIVATE for text in exported if word in text] == []


def test_clients_cannot_add_labels_without_end(seen):
    gate = SpexGate(None, on_event=seen.observers[1])
    for name in ["half \ud800", *(f"tool_{number}" for number in range(250))]:
        call = {"id": "1", "type": "function", "function": {"name": name, "arguments": "{}"}}
        message = {"role": "assistant", "tool_calls": [call]}
        answer = {"choices": [{"message": message, "finish_reason": "tool_calls"}]}
        gate.check(answer, tools=[{"type": "function", "function": {"name": name}}], **ASK)
    gate.flush()
    scrape = generate_latest(seen.registry).decode()
    assert scrape.count("\nspex_tool_turns_total{") == 201
