import pytest

from spex_agents import Policy, parse_plan
from spex_agents.chat.request import Request
from spex_agents.plans.model import Plan, Step
from spex_agents.proofs.proof import prove
from spex_agents.records.record import Record
from spex_agents.replay.check import Checker
from spex_agents.replay.row import Case, Row
from spex_agents.replay.run import Worker
from tests.support.replay import PAY, call, pay

REQUEST = Request([{"role": "user", "content": "Pay ACCT-1001 5"}], [PAY])
PROOF = prove(parse_plan(pay(5)), REQUEST).to_json()


def case(plan, *references, **fields):
    return Case(Record("r", "log:1", plan, REQUEST, references, **fields))


def outcome(checked, policy=None, quorum=None):
    verdict = Checker(policy or Policy(), quorum).check(checked).verdict
    return verdict.status, verdict.cause


@pytest.mark.parametrize(
    ("agreeing", "differing", "recorded", "asked", "status"),
    [
        (2, 1, None, None, "verified"),
        (1, 1, None, None, "rejected"),
        (1, 2, 1, None, "rejected"),  # A record cannot loosen the quorum.
        (1, 2, -3, None, "rejected"),
        (2, 1, 1, 3, "rejected"),
        (2, 1, 3, None, "rejected"),  # It can tighten it,
        (2, 1, 3, 1, "rejected"),  # even against the flag.
        (1, 2, None, 1, "verified"),
        (1, 0, 2, None, "error"),
    ],
)
def test_quorum(agreeing, differing, recorded, asked, status):
    references = [pay(6)] * differing + [pay(5)] * agreeing
    assert outcome(case(pay(5), *references, quorum=recorded), quorum=asked)[0] == status


def test_a_good_proof_does_not_stand_in_for_a_reference():
    assert outcome(case(pay(5), proof=PROOF)) == ("unverified", "no_reference")
    assert outcome(case(pay(5), pay(5), proof=PROOF)) == ("verified", None)


@pytest.mark.parametrize("references", [(), (pay(500),)])
@pytest.mark.parametrize("proof", [PROOF, {}])
def test_a_bad_proof_rejects_with_or_without_references(proof, references):
    assert outcome(case(pay(500), *references, proof=proof)) == ("rejected", "bad_proof")


def test_exempt_plans_are_skipped_with_or_without_references():
    policy = Policy(exempt=["pay"])
    assert outcome(case(pay(5)), policy) == ("skipped", "exempt")
    assert outcome(case(pay(5), pay(6)), policy) == ("skipped", "exempt")
    assert outcome(case(f"[{pay(5)}, wipe()]"), policy) == ("unverified", "no_reference")


def test_a_turn_without_calls():
    assert outcome(case("Done.")) == ("unverified", "no_reference")
    assert outcome(case("Done.", quorum=1)) == ("skipped", "no_calls")
    assert outcome(case("Done.", pay(5), quorum=1)) == ("rejected", "mismatch")


def test_the_row_holds_the_reference_that_its_differences_come_from():
    row = Checker(Policy()).check(case(pay(5), "pay(", pay(9, "ACCT-9"), pay(6), pay(9, "ACCT-9")))
    assert [difference.reference for difference in row.verdict.differences] == [6]
    assert row.reference == parse_plan(pay(6))


def test_a_crash_in_one_comparison_is_one_error_row():
    def crash(value, reference):
        return 1 / (value - 5) > 0

    worker = Worker(Checker(Policy(rules={"pay": {"amount": crash}})), [], keep=5)
    statuses = [turn.status for turn in worker([case(pay(5), pay(5)), case(pay(6), pay(6))]).turns]
    assert statuses[0] != "verified"
    assert statuses[1] == "verified"


def test_a_row_that_cannot_be_written_is_one_error_row():
    huge = Plan((Step("pay", {"amount": 10**5000}),))
    done = Worker(Checker(Policy()), [Row.to_json_line], keep=5)([case(huge), case(pay(5), pay(5))])
    assert [turn.status for turn in done.turns] == ["error", "verified"]
    assert "internal_error" in done.rendered[0][0]


def test_numbers_that_json_lacks_are_written_as_strings():
    row = Checker(Policy()).check(case(Plan((Step("pay", {"amount": float("inf")}),))))
    assert '"amount": "Infinity"' in row.to_json_line()


def test_the_same_text_is_read_anew_under_other_tools():
    def plan_under(*names):
        schema = {"type": "object", "properties": {name: {} for name in names}}
        tools = [{"type": "function", "function": {"name": "move", "parameters": schema}}]
        record = Record("r", "log:1", "move('a', 'b')", Request([], tools))
        return Checker(Policy()).check(Case(record)).plan.steps[0].args

    assert plan_under("source", "target") == {"source": "a", "target": "b"}
    assert plan_under("target", "source") == {"source": "b", "target": "a"}


def test_an_old_proof_of_no_calls_does_not_reject_text_that_is_read_as_a_call():
    old = prove(Plan(), REQUEST).to_json() | {"scheme": 1}
    assert outcome(case(pay(5), proof=old)) == ("unverified", "no_reference")
    assert outcome(case(call("c", amount=5), proof=old)) == ("rejected", "bad_proof")
