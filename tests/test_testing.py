import pytest

from spex_agents import PlanParseError, Policy, Verdict, compare
from spex_agents.testing import assert_plan_matches, assert_verified
from tests.support.replay import PAY, pay


def test_only_a_matching_plan_passes():
    assert_plan_matches("pay('ACCT-1001', '5')", pay(5), tools=iter([PAY]))
    with pytest.raises(AssertionError) as failure:
        assert_plan_matches(pay(50), pay(5))
    head, place, *rest = str(failure.value).splitlines()
    assert head.startswith("rejected (mismatch)")
    assert place.startswith("  step 1, pay, amount: ")
    assert rest == [
        "    plan       50",
        "    reference  5",
        "plan:",
        f"  1. {pay(50)}",
        "reference:",
        f"  1. {pay(5)}",
    ]


def test_an_exempt_plan_was_not_compared_and_so_does_not_match():
    with pytest.raises(AssertionError, match=r"skipped \(exempt\)"):
        assert_plan_matches(pay(50), pay(5), policy=Policy(exempt=["pay"]))


def test_an_unreadable_plan_fails_and_an_unreadable_reference_is_the_tests_own_error():
    with pytest.raises(AssertionError, match="the plan cannot be read: line 1"):
        assert_plan_matches("pay(amount=", pay(5))
    with pytest.raises(PlanParseError):
        assert_plan_matches(pay(5), "pay(amount=")


def test_assert_verified():
    assert_verified(compare(pay(5), pay(5)))
    with pytest.raises(AssertionError, match="plan       50\n    reference  5"):
        assert_verified(compare(pay(50), pay(5)))
    with pytest.raises(AssertionError, match=r"^error \(timeout\): too slow$"):
        assert_verified(Verdict("error", cause="timeout", reason="too slow"))
