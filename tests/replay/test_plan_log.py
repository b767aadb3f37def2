"""A gate's own log: what the gate did then, and what another policy would do now."""

import gzip
import json
from contextlib import suppress
from pathlib import Path

import pytest
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command

from spex_agents import PlanRejected, Policy
from spex_agents.gate import Decline, Gate, GatedRun
from spex_agents.langchain import SpexCallback, SpexMiddleware
from spex_agents.planlog.entries import EventEntry
from spex_agents.planlog.writer import PlanLog
from tests.support.payments import ASK, BAD, GOOD, QUESTION, Bank, in_turn, pays, records
from tests.support.replay import spex, start_spex
from tests.support.runs import decide
from tests.support.server import INPUT_TOKENS, Reply

LOG = Path("plans.jsonl")
RELEASED_LOG = Path(__file__).parents[1] / "planlog" / "fixtures" / "plan-log-v1.jsonl"
A_LITTLE_MORE = GOOD | {"amount": 26}
WITHIN_TWO = '[rules.pay]\namount = { match = "number", absolute = 2 }'
SAME = "This policy rules on every turn as the gate did."


def run_with_callback(payment, **verifier_settings):
    bank = Bank(solver=pays(payment))
    verifier = bank.verifier(**verifier_settings) if verifier_settings else None
    with suppress(PlanRejected):
        bank.agent().invoke(ASK, {"callbacks": [SpexCallback(log=LOG, verifier=verifier)]})


def run(solver, checker=None, *, policy=None, thread="t", **options):
    """Gives a function that resumes the run with a person's decision."""
    bank = Bank(solver=solver, checker=checker)
    gate = SpexMiddleware(bank.verifier(policy), log=LOG, **options)
    agent = bank.agent(gate, checkpointer=InMemorySaver())
    config = {"configurable": {"thread_id": thread}}
    with suppress(PlanRejected):
        agent.invoke(ASK, config)
    return lambda decision: agent.invoke(Command(resume=decision), config)


def replay(*flags, policy=None):
    if policy is not None:
        Path("policy.toml").write_text(policy)
        flags += ("--policy", "policy.toml")
    return spex("replay", LOG, "--json", *flags)


def gate_did(result):
    return [row["gate"]["did"] for row in result.rows if row["steps"]]


@pytest.mark.parametrize("samples", [1, 3])
def test_a_gates_log_replays_to_the_gates_verdicts(samples):
    run_with_callback(GOOD, samples=samples)
    run_with_callback(BAD, samples=samples)
    logged = [record["verdict"]["status"] for record in records(LOG)]
    assert logged == ["verified", "skipped", "rejected"]
    assert replay().column("status") == logged


def test_a_plan_edited_in_a_recorded_log_fails_its_proof():
    run_with_callback(GOOD)
    result = replay()
    assert (result.column("status"), result.column("then")) == (
        ["unverified", "skipped"],
        [None] * 2,
    )
    LOG.write_text(LOG.read_text().replace(GOOD["to"], BAD["to"], 1))
    assert replay().rows[0]["cause"] == "bad_proof"


def test_a_row_and_the_terminal_say_when_where_and_what_was_asked():
    run(pays(BAD), thread="tenant-7")
    (line,), result = records(LOG), replay()
    (row,) = result.rows
    assert [row[key] for key in ("id", "time", "run")] == [line["id"], line["time"], line["run"]]
    assert (row["thread"], row["user_message"]) == ("tenant-7", QUESTION)
    assert row["gate"]["reason"] == "pay, to: the values differ"
    assert (
        f"  time    {line['time']}\n  thread  tenant-7\n  user    {QUESTION}\n"
        "  then    was blocked\n  now     would be blocked\n"
    ) in result.err
    assert f"The gate made 1 verifier call, using {INPUT_TOKENS} input" in result.err


def test_what_the_gate_did_and_the_same_policy_changes_nothing():
    down = Reply(status=503)
    run(pays(GOOD))
    run(pays(BAD), shadow=True)
    run(in_turn(pays(BAD), pays(GOOD)), on_reject="replan")
    run(pays(BAD), on_reject="interrupt")
    run(pays(GOOD), down, unsafe_fail_open=True)
    run(pays(GOOD), down)
    run(pays(BAD), ratio=0)
    result = replay()
    did = ["ran", "ran", "sent_back", "ran", "paused", "failed_open", "blocked", "ran"]
    assert gate_did(result) == did
    assert result.column("then") == result.column("now")
    assert "7 runs: 3 would be stopped, 1 would go on after a block, 3 would finish." in result.err
    assert SAME in result.err


def test_a_call_that_was_declined_earlier_replays_as_the_gate_ruled():
    gate = Gate(Bank().verifier(), log=LOG, on_reject="interrupt")
    decide(declined := GatedRun(gate), BAD)
    declined.resolve(Decline())
    decide(declined, BAD | {"amount": 25.0})
    result = replay()
    assert result.column("cause") == ["mismatch", "declined_by_person"]
    assert result.column("then") == result.column("now") == ["block"] * 2
    assert replay(policy='exempt = ["pay"]').column("now") == ["allow"] * 2


def test_a_persons_decision_joins_its_turn_from_far_away_or_from_a_later_file():
    approve, _, decline = (run(pays(BAD), on_reject="interrupt") for _ in range(3))
    run(pays(GOOD))
    decline({"type": "reject", "message": "Not my landlord."})
    edit = EventEntry(records(LOG)[1]["id"], "person_edited", [{"tool": "pay", "args": GOOD}])
    PlanLog(LOG).append(edit)
    Path("old.gz").write_bytes(gzip.compress(LOG.read_text().encode("utf-16")))
    LOG.unlink()
    approve({"type": "approve"})
    result = spex("replay", "old.gz", LOG, "--json")
    assert gate_did(result)[:4] == ["approved", "edited", "declined", "ran"]
    edited, declined = (row["gate"]["events"][0] for row in result.rows[1:3])
    assert edited["steps"] == [{"tool": "pay", "args": GOOD}]
    assert declined["note"] == "Not my landlord."
    assert "was blocked, then edited by a person" in result.err
    shared = spex("replay", "old.gz", "--json", "--no-conversations")
    assert "landlord" not in shared.out + shared.err


def test_a_call_that_was_blocked_as_it_started_stops_its_run_under_any_policy():
    run(pays(GOOD))
    for turn_id in (records(LOG)[0]["id"], None):
        PlanLog(LOG).append(EventEntry(turn_id, "call_blocked", [{"tool": "pay", "args": BAD}]))
    result = replay(policy='exempt = ["pay"]')
    assert (result.status, gate_did(result)) == (0, ["call_blocked"])
    assert "1 run: 1 would be stopped." in result.err
    assert (
        "also blocked 1 call that no turn had approved. The first is at plans.jsonl:4" in result.err
    )


def test_a_pipe_says_that_it_misses_later_decisions():
    _, err = start_spex("replay", "-", "--json").communicate(RELEASED_LOG.read_text())
    assert "A pipe cannot be read ahead" in err


def test_a_log_of_the_first_release_shows_all_that_it_has():
    result = spex("replay", RELEASED_LOG, "--json")
    assert gate_did(result) == ["ran", "ran", "ran", "declined"]
    assert result.rows[3]["gate"]["events"][0]["note"] == "wrong amount"
    assert all(result.column("time"))
    assert all(result.column("user_message"))
    assert SAME in result.err


@pytest.mark.parametrize("shadow", [True, False])
def test_a_looser_policy_names_the_runs_that_would_now_finish(shadow):
    for payment in (GOOD, A_LITTLE_MORE, BAD):
        run(pays(payment), shadow=shadow)
    freed = next(
        line for line in records(LOG) if "26" in json.dumps(line["verdict"]["differences"])
    )
    result = replay(policy=WITHIN_TWO)
    assert (
        f"now finishes  run {freed['run']}  was stopped\n  user    {QUESTION}\n"
        f"  turn    {freed['id']}\n  calls   pay(to='acct-1001', amount=26)\n"
        "  was     pay, amount: the numbers differ\n"
    ) in result.err
    assert result.err.count("now finishes") == 1
    assert "1 run would now finish; 1 turn would now be allowed." in result.err


def test_a_stricter_policy_names_the_runs_that_would_now_be_stopped():
    loose = Policy(rules={"pay": {"amount": {"match": "number", "absolute": 2}}})
    run(pays(GOOD), policy=loose)
    run(pays(A_LITTLE_MORE), policy=loose)
    result = replay()
    assert result.err.count("now stopped  run ") == 1
    assert "  blocked step 1, pay, amount: the numbers differ" in result.err
    assert "This is the default policy" in result.err
    assert "1 changed run not shown" in replay("--show", "0").err


def test_a_plan_that_was_sent_back_and_would_now_run_is_a_change():
    run(in_turn(pays(A_LITTLE_MORE), pays(GOOD)), on_reject="replan")
    assert "was held up" in replay(policy=WITHIN_TWO).err


def test_a_turn_without_a_reference_is_never_said_to_finish():
    run(pays(BAD), policy=Policy(exempt=["pay"]))
    run(pays(BAD))
    assert [row["now"] for row in replay().rows if row["steps"]] == ["unknown", "block"]
    assert "1 run cannot be judged from this log" in replay().err
    unsampled = replay("--ratio", "0")
    assert "finish" not in unsampled.err
    assert "2 runs: 2 cannot be judged." in unsampled.err


def test_what_the_verifier_did_instead_is_shown_unless_conversations_are_left_out():
    run(pays(BAD), Reply(text="I do not know that account."), policy=Policy.for_agents())
    result = replay(policy="agents = true")
    assert "I do not know that account." in result.rows[0]["instead"]
    assert result.rows[0]["instead"] in result.err
    shared = replay("--no-conversations", "--junit", "out.xml", policy="agents = true")
    assert "I do not know" not in shared.out + shared.err + Path("out.xml").read_text()
