"""Adapter by mode by fault, through the real clients, judged by the tool's side effect."""

import pytest

from spex_agents import PlanRejected, Policy
from tests.support import drivers
from tests.support.framework_drivers import FRAMEWORK_DRIVERS
from tests.support.payments import BAD, DONE, GOOD, OTHER, Bank, outcomes, pays
from tests.support.server import Reply

CUT_OFF = '{"to": "acct-1001", "amount": 25'

# The solver's reply, the verifier's, and the cause that the rejection must give.
BAD_PLANS = {
    "altered": (pays(BAD), pays(GOOD), "mismatch"),
    "one_of_two_altered": (pays(OTHER, BAD), pays(OTHER, GOOD), "mismatch"),
    "repeated": (pays(GOOD, GOOD, call_ids=["a", "a"]), pays(GOOD), "mismatch"),
    "cut_off": (pays(CUT_OFF), pays(GOOD), "unreadable_plan"),
}
VERIFIER_FAULTS = {
    "timeout": (pays(GOOD), pays(GOOD, delay=1.0), "timeout"),
    "429": (pays(GOOD), Reply(status=429), "rate_limited"),
    "503": (pays(GOOD), Reply(status=503), "verifier_failed"),
    "401": (pays(GOOD), Reply(status=401), "verifier_failed"),
    "refusal": (pays(GOOD), Reply(refusal="I cannot."), "refusal"),
    "unreadable": (pays(GOOD), pays(CUT_OFF), "unreadable_reply"),
}
FAULTS = BAD_PLANS | VERIFIER_FAULTS

DRIVERS = drivers.DRIVERS | FRAMEWORK_DRIVERS
every_driver = pytest.mark.parametrize("drive", DRIVERS.values(), ids=DRIVERS)
FEW = [
    "callback-invoke",
    "callback-astream",
    "middleware-invoke",
    "middleware-ainvoke",
    "openai-chat",
    "proxy-chat_stream",
    "proxy-messages",
]
every_adapter = pytest.mark.parametrize("drive", [DRIVERS[name] for name in FEW], ids=FEW)


@pytest.fixture
def log(tmp_path):
    return tmp_path / "plans.jsonl"


def verifier_for(bank, fault):
    return bank.verifier(deadline=0.05 if fault == "timeout" else 60)


@every_driver
def test_each_verified_call_runs_once(drive, log):
    bank = Bank(pays(GOOD, OTHER, GOOD), pays(OTHER, GOOD, GOOD))
    drive(bank, bank.verifier(), log=log)
    assert sorted(bank.paid, key=str) == [GOOD, GOOD, OTHER]
    assert len(bank.asked["checker"]) == 1
    assert outcomes(log) == [("allowed", None)]


@every_driver
@pytest.mark.parametrize("fault", FAULTS)
def test_no_call_runs_after_a_fault(drive, fault, log):
    solver, checker, cause = FAULTS[fault]
    bank = Bank(solver, checker)
    with pytest.raises(PlanRejected, match=cause):
        drive(bank, verifier_for(bank, fault), log=log)
    assert bank.paid == []
    assert outcomes(log) == [("blocked", cause)]


@every_driver
def test_no_call_runs_without_its_record(drive, tmp_path):
    bank = Bank()
    with pytest.raises(PlanRejected, match=r"log_failed.*cannot write"):
        drive(bank, bank.verifier(), log=tmp_path / "missing" / "plans.jsonl")
    assert bank.paid == []


def unfinished(value, reference):
    raise NotImplementedError(reference)


class BrokenPolicy(Policy):
    def is_exempt(self, tool):
        raise NotImplementedError(GOOD["to"])


@every_driver
def test_an_error_that_langchain_would_swallow_blocks(drive):
    bank = Bank()
    with pytest.raises(PlanRejected, match=r"internal_error.*NotImplementedError"):
        drive(bank, bank.verifier(BrokenPolicy(exact=True, exempt=["search"])))
    assert bank.paid == []


@every_adapter
def test_a_comparator_that_raises_blocks(drive):
    bank = Bank(pays(BAD))
    with pytest.raises(PlanRejected) as caught:
        drive(bank, bank.verifier(Policy(exact=True, rules={"pay": {"to": unfinished}})))
    assert bank.paid == []
    assert GOOD["to"] not in str(caught.value)


@every_adapter
@pytest.mark.parametrize("ids", [["", ""], ["a", "a"]], ids=["empty", "repeated"])
def test_call_ids_do_not_matter(drive, ids):
    bank = Bank(pays(GOOD, OTHER, call_ids=ids), pays(GOOD, OTHER))
    drive(bank, bank.verifier())
    assert sorted(bank.paid, key=str) == [GOOD, OTHER]


@every_adapter
def test_a_turn_that_ran_out_of_tokens_is_blocked(drive):
    bank = Bank(pays(GOOD, finish_reason="length"))
    with pytest.raises(PlanRejected, match=r"unreadable_plan.*cut off"):
        drive(bank, bank.verifier())
    assert bank.paid == []


@every_adapter
@pytest.mark.parametrize("fault", ["altered", "503"])
def test_shadow_mode_logs_the_verdict_and_blocks_nothing(drive, fault, log, caplog):
    solver, checker, cause = FAULTS[fault]
    bank = Bank(solver, checker)
    drive(bank, bank.verifier(), log=log, shadow=True)
    assert bank.paid == [solver.calls[0][1]]
    assert outcomes(log) == [("allowed", cause)]
    assert "went ahead unverified" in caplog.text


@every_adapter
def test_recording_alone_asks_no_verifier(drive, log):
    bank = Bank(pays(BAD))
    drive(bank, None, log=log, policy=Policy(exact=True))
    assert bank.paid == [BAD]
    assert outcomes(log) == [("allowed", "no_reference")]


@every_adapter
@pytest.mark.parametrize("mode", ["record", "shadow"])
def test_a_gate_that_does_not_enforce_only_warns(drive, mode, tmp_path, caplog):
    bank, policy = Bank(), BrokenPolicy(exact=True, exempt=["search"])
    log = tmp_path / "missing" / "plans.jsonl"
    if mode == "record":
        drive(bank, None, log=log, policy=policy)
    else:
        drive(bank, bank.verifier(policy), log=log, shadow=True)
    assert bank.paid == [GOOD]
    assert "the gate failed" in caplog.text
    assert "was not recorded" in caplog.text


@every_adapter
@pytest.mark.parametrize("fault", ["timeout", "429", "503"])
def test_failing_open_is_logged(drive, fault, log, caplog):
    solver, checker, cause = FAULTS[fault]
    bank = Bank(solver, checker)
    drive(bank, verifier_for(bank, fault), log=log, unsafe_fail_open=True)
    assert bank.paid == [GOOD]
    assert outcomes(log) == [("failed_open", cause)]
    assert f"went ahead unverified: error ({cause})" in caplog.text


@every_adapter
@pytest.mark.parametrize("fault", ["altered", "cut_off", "401", "refusal", "unreadable"])
def test_failing_open_is_only_for_outages(drive, fault):
    solver, checker, cause = FAULTS[fault]
    bank = Bank(solver, checker)
    with pytest.raises(PlanRejected, match=cause):
        drive(bank, bank.verifier(), unsafe_fail_open=True)
    assert bank.paid == []


@every_adapter
@pytest.mark.parametrize("reply", [DONE, Reply(text='I would call pay(to="acct-1", amount=2).')])
def test_prose_costs_no_verifier_call(drive, reply, log):
    bank = Bank(reply)
    drive(bank, bank.verifier(), log=log)
    assert bank.asked["checker"] == []
    assert reply.text.split('"')[0] in log.read_text()


@every_adapter
@pytest.mark.parametrize("cause", ["exempt", "not_sampled"])
def test_unchecked_turns_run_and_cost_nothing(drive, cause, log):
    bank = Bank(pays(BAD))
    if cause == "exempt":
        drive(bank, bank.verifier(Policy(exact=True, exempt=["p*"])), log=log)
    else:
        drive(bank, bank.verifier(), log=log, ratio=0)
    assert (bank.paid, bank.asked["checker"]) == ([BAD], [])
    assert outcomes(log) == [("allowed", cause)]


@every_adapter
def test_always_checked_tools_escape_no_sample(drive):
    bank = Bank(pays(BAD))
    with pytest.raises(PlanRejected, match="mismatch"):
        drive(bank, bank.verifier(), ratio=0, always_check=["p*"])
    assert bank.paid == []
