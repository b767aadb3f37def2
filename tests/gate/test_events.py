"""What observers are told, and checks in the background."""

import subprocess
import sys
import threading
from contextvars import ContextVar

import pytest
from opentelemetry.sdk.trace import TracerProvider

from spex_agents import PlanRejected, Policy
from spex_agents.errors import InputError
from spex_agents.gate import Approve, Gate, GatedRun, ToolUse
from spex_agents.gate.store import open_store
from tests.support.payments import BAD, GOOD, Bank, outcomes, pays, records
from tests.support.runs import decide


def observed(**options):
    events = []
    gate = Gate(Bank().verifier(), on_event=events.append, **options)
    return GatedRun(gate, thread="chat"), events


def test_a_turns_event_has_its_ids_tools_and_stages(tmp_path):
    run, events = observed(log=tmp_path / "plans.jsonl")
    outcome = decide(run, GOOD)
    decide(run, GOOD, tool="made_up", prompt="Again.")
    assert run.gate.flush()
    first, second = events
    assert (first.turn_id, first.run_id, first.thread) == (outcome.turn_id, run.id, "chat")
    assert (first.mode, first.outcome, first.verdict.usage.calls) == ("enforce", "allowed", 1)
    assert (first.tools, second.tools) == ((ToolUse("pay", True),), (ToolUse("made_up", False),))
    assert [stage.name for stage in first.stages] == ["rules", "verifier", "log"]
    assert first.start <= first.stages[0].start < first.stages[1].start < first.stages[2].start
    assert 0 < sum(stage.seconds for stage in first.stages) <= first.seconds


def test_a_review_and_a_refused_call_are_events():
    run, events = observed(on_reject="interrupt")
    decide(run, BAD)
    run.resolve(Approve(by="ana"))
    with pytest.raises(PlanRejected):
        run.admit("pay", GOOD)
    run.gate.flush()
    names = [type(event).__name__ for event in events]
    assert names == ["TurnDecided", "ReviewOpened", "ReviewResolved", "CallRefused"]
    assert (events[0].outcome, events[2].resolution, events[2].by) == ("paused", "approved", "ana")
    assert {event.turn_id for event in events} == {run.turn_id}


def test_a_turn_that_waited_is_told_once_with_its_end():
    run, events = observed(on_reject="ask", store=open_store(), wait=0.01)
    assert "no person answered" in decide(run, BAD).verdict.reason
    run.gate.flush()
    opened, resolved, _, turn = events
    assert (opened.in_store, resolved.resolution, turn.outcome) == (True, "expired", "blocked")
    assert turn.stages[-1].name == "waiting"


def test_observers_run_in_the_callers_context_and_apart_from_each_other():
    customer, seen, is_over = ContextVar("customer"), [], threading.Event()

    async def remember(event):
        seen.append(customer.get())
        is_over.set()

    gate = Gate(on_event=[lambda event: seen.append(is_over.wait(30)), remember])
    customer.set("ana")
    decide(GatedRun(gate), GOOD)
    gate.flush()
    assert seen == ["ana", True]


def test_a_record_has_its_duration_and_trace_id(tmp_path):
    run, _ = observed(log=tmp_path / "plans.jsonl")
    with TracerProvider().get_tracer("test").start_as_current_span("agent") as span:
        decide(run, GOOD)
    decide(run)
    inside, outside = records(tmp_path / "plans.jsonl")
    assert inside["trace_id"] == f"{span.get_span_context().trace_id:032x}"
    assert (inside["seconds"] > 0, outside["trace_id"]) == (True, None)


def test_a_turn_that_does_not_fit_the_queue_is_logged_as_unchecked(tmp_path, monkeypatch):
    monkeypatch.setattr("spex_agents.gate.gate._QUEUED_CHECKS", 2)
    is_over, log = threading.Event(), tmp_path / "plans.jsonl"
    bank = Bank(checker=lambda body: is_over.wait(30) and pays(GOOD))
    gate = Gate(bank.verifier(), log=log, shadow=True, background=True)
    for _ in range(3):
        decide(GatedRun(gate), BAD)
    assert (gate.flush(0.01), outcomes(log)) == (False, [("allowed", "no_reference")])
    is_over.set()
    assert (gate.flush(), outcomes(log)[1:]) == (True, [("allowed", "mismatch")] * 2)


def test_totals_count_in_the_order_of_the_turns_in_the_background(tmp_path):
    is_over, log = threading.Event(), tmp_path / "plans.jsonl"
    bank = Bank(checker=lambda body: is_over.wait(30) and pays(GOOD))
    policy = Policy(exact=True, limits=[{"tool": "pay", "max_calls": 1}])
    run = GatedRun(Gate(bank.verifier(policy), log=log, shadow=True, background=True))
    assert [decide(run, GOOD).verdict.cause for _ in "ab"] == ["no_reference", "over_limit"]
    is_over.set()
    run.gate.flush()


def test_only_a_shadow_can_check_in_the_background():
    with pytest.raises(InputError, match="add shadow=True"):
        Gate(Bank().verifier(), background=True)


LEAVES_AT_ONCE = """
import sys
from spex_agents import Policy, Verifier
from spex_agents.gate import Gate, GatedRun
from spex_agents.openai import OpenAIEndpoint
from tests.support.runs import decide
model = OpenAIEndpoint(sys.argv[1], base_url=sys.argv[2], api_key="x")
verifier = Verifier(model, Policy(exact=True))
gate = Gate(verifier, log=sys.argv[3], shadow=True, background=True, on_event=print)
decide(GatedRun(gate), {"to": "acct-6666", "amount": 25})
"""


def test_a_clean_exit_finishes_the_checks_and_tells_the_observers(tmp_path):
    bank, log = Bank(checker=pays(GOOD, delay=0.3)), tmp_path / "plans.jsonl"
    command = [sys.executable, "-c", LEAVES_AT_ONCE, bank.checker_name, bank.url, str(log)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (outcomes(log), "TurnDecided" in done.stdout) == ([("allowed", "mismatch")], True)
