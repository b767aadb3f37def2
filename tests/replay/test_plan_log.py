from contextlib import suppress
from pathlib import Path

import pytest

from spex_agents import PlanRejected
from spex_agents.langchain import SpexCallback
from tests.support.payments import ASK, BAD, GOOD, Bank, pays, records
from tests.support.replay import spex

LOG = Path("plans.jsonl")


def run_agent(payment, **verifier_settings):
    bank = Bank(solver=pays(payment))
    verifier = bank.verifier(**verifier_settings) if verifier_settings else None
    with suppress(PlanRejected):
        bank.agent().invoke(ASK, {"callbacks": [SpexCallback(log=LOG, verifier=verifier)]})


@pytest.mark.parametrize("samples", [1, 3])
def test_a_gates_log_replays_to_the_gates_verdicts(samples):
    run_agent(GOOD, samples=samples)
    run_agent(BAD, samples=samples)
    logged = [record["verdict"]["status"] for record in records(LOG)]
    assert logged == ["verified", "skipped", "rejected"]
    assert spex("replay", LOG, "--json").column("status") == logged


def test_a_plan_edited_in_a_recorded_log_fails_its_proof():
    run_agent(GOOD)
    assert spex("replay", LOG, "--json").column("status") == ["unverified", "skipped"]
    LOG.write_text(LOG.read_text().replace(GOOD["to"], BAD["to"], 1))
    assert spex("replay", LOG, "--json").rows[0]["cause"] == "bad_proof"
