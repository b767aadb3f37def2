"""The referee behind each adapter, judged by whether the payment is made."""

import json
from contextlib import nullcontext

import pytest

from spex_agents import PlanRejected, Policy
from spex_agents.gate import TurnDecided
from tests.support import drivers
from tests.support.framework_drivers import FRAMEWORK_DRIVERS
from tests.support.payments import BAD, DONE, GOOD, OTHER, Bank, has_result, in_turn, pays, records
from tests.support.referee import is_for_referee, rules
from tests.support.server import Reply

DRIVERS = drivers.DRIVERS | FRAMEWORK_DRIVERS
CAN_REPLAN = [
    "middleware-invoke",
    "openai_agents-chat_async",
    "pydantic_ai-chat_sync",
]
EACH = [
    *CAN_REPLAN,
    "openai-chat",
    "callback-invoke",
    "middleware-astream",
    "proxy-chat_stream",
    "proxy-messages",
]
# With this rule, another amount stands for any open choice.
POLICY = Policy.for_agents(rules={"pay": {"amount": "referee"}})
MORE = GOOD | {"amount": 26}


def bank_with(solver, *rulings, verifiers=(GOOD,)):
    ruling = in_turn(*rulings)

    def checker(body):
        if is_for_referee(body):
            return ruling(body)
        return DONE if has_result(body) else pays(*verifiers)

    return Bank(solver, checker)


def run(adapter, bank, blocked=None, **options):
    with pytest.raises(PlanRejected, match=blocked) if blocked else nullcontext() as raised:
        DRIVERS[adapter](bank, bank.verifier(POLICY, referee=True), **options)
    return raised and raised.value


def rulings_asked(bank):
    return sum(map(is_for_referee, bank.asked["checker"]))


@pytest.mark.parametrize("adapter", EACH)
@pytest.mark.parametrize(
    ("plan", "ruling", "blocked"),
    [
        (MORE, rules(True), None),
        (MORE, rules(False, "SECRET"), "mismatch"),
        (GOOD, rules(False, "SECRET"), "refused"),
        (GOOD, Reply(text="SECRET"), "unreadable_reply"),
        (BAD, rules(True), "mismatch"),
    ],
    ids=["excused", "not_excused", "refused", "unreadable", "hard"],
)
def test_a_payment_is_made_only_if_the_referee_may_allow_it_and_does(
    adapter, plan, ruling, blocked
):
    bank = bank_with(pays(plan), ruling)
    rejection = run(adapter, bank, blocked)
    assert bank.paid == ([] if blocked else [plan])
    assert rulings_asked(bank) == (plan is not BAD)
    assert "SECRET" not in str(rejection)


@pytest.mark.parametrize("adapter", CAN_REPLAN)
def test_a_refused_plan_is_not_put_to_it_again_even_in_another_order(adapter):
    solver = in_turn(pays(GOOD, OTHER), pays(OTHER, GOOD))
    bank = bank_with(solver, rules(False, "SECRET"), rules(True), verifiers=(GOOD, OTHER))
    run(adapter, bank, "refused", on_reject="replan")
    assert (bank.paid, rulings_asked(bank), len(bank.asked["solver"])) == ([], 1, 3)
    assert "SECRET" not in json.dumps(bank.asked["solver"])


@pytest.mark.parametrize("adapter", CAN_REPLAN)
def test_a_new_plan_gets_a_new_ruling_on_the_saved_references(adapter):
    bank = bank_with(in_turn(pays(MORE), pays(GOOD)), rules(False), rules(True))
    run(adapter, bank, on_reject="replan")
    assert bank.paid == [GOOD]
    assert list(map(is_for_referee, bank.asked["checker"])) == [False, False, True, True]
    assert "26" not in bank.asked["checker"][-1]["messages"][-1]["content"]


@pytest.mark.parametrize(("plan", "blocked"), [(GOOD, None), (MORE, "verifier_failed")])
def test_its_outage_fails_open_only_if_the_models_agree(plan, blocked):
    bank = bank_with(pays(plan), Reply(status=503))
    run("middleware-invoke", bank, blocked, unsafe_fail_open=True)
    assert bank.paid == ([] if blocked else [plan])


def test_no_outage_fails_open_after_a_refusal():
    bank = bank_with(in_turn(pays(MORE), pays(GOOD)), rules(False), Reply(status=503))
    run("middleware-invoke", bank, "verifier_failed", unsafe_fail_open=True, on_reject="replan")
    assert bank.paid == []


def test_shadow_mode_logs_and_times_a_refusal_and_blocks_nothing(tmp_path):
    bank, events = bank_with(pays(GOOD), rules(False, "Nobody asked.")), []
    run("middleware-invoke", bank, shadow=True, log=tmp_path / "log", on_event=events.append)
    verdict = records(tmp_path / "log")[0]["verdict"]
    assert (verdict["cause"], verdict["ruling"]["reason"]) == ("refused", "Nobody asked.")
    assert (bank.paid, verdict["usage"]["calls"]) == ([GOOD], 2)
    decided = next(each for each in events if isinstance(each, TurnDecided))
    assert "referee" in [stage.name for stage in decided.stages]


def test_a_turn_that_sampling_skips_costs_no_ruling():
    bank = bank_with(pays(GOOD), rules(False))
    run("middleware-invoke", bank, ratio=1e-9, seed=1)
    assert (bank.paid, bank.asked["checker"]) == ([GOOD], [])


def test_it_cannot_excuse_a_limit():
    bank = bank_with(pays(GOOD), rules(True))
    policy = Policy.for_agents(limits=[{"tool": "pay", "field": "amount", "max": 10}])
    with pytest.raises(PlanRejected, match="over_limit"):
        DRIVERS["middleware-invoke"](bank, bank.verifier(policy, referee=True))
    assert (bank.paid, rulings_asked(bank)) == ([], 0)
