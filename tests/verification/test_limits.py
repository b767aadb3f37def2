import asyncio

import pytest

from spex_agents import Policy
from spex_agents.chat.request import read_request
from spex_agents.plans.model import Step
from spex_agents.verification.reads import ReadRunner, Results
from tests.support.payments import ASK, GOOD, Bank
from tests.support.replay import call


@pytest.mark.parametrize("otherwise", ["block", "ask"])
def test_verify_holds_a_plan_to_the_limits(otherwise):
    bank, limit = Bank(), {"tool": "pay", "field": "amount", "max": 24, "otherwise": otherwise}
    verifier = bank.verifier(Policy(limits=[limit]))
    turn = ASK["messages"], call("a", **GOOD), [bank.tool()]
    assert verifier.verify(*turn).cause == "over_limit"
    assert asyncio.run(verifier.averify(*turn)).cause == "over_limit"
    assert bool(bank.asked["checker"]) == (otherwise == "ask")


def test_a_read_over_a_limit_does_not_run_for_the_verifier():
    policy = Policy.for_agents(reads=["export"], limits=[{"tool": "*", "field": "rows", "max": 9}])
    ran = []
    results = Results(
        read_request(ASK | {"tools": [{"name": "export"}]}), policy, ReadRunner(ran.append)
    )
    for rows in (9, 10):
        results.of(Step("export", {"rows": rows}), 60)
    assert ran == [Step("export", {"rows": 9})]
