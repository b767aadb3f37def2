import json
from pathlib import Path

import pytest

from spex_agents import Plan, PlanRejected, Policy, Step, compare
from tests.support.matching import plan_of

CASES = [
    json.loads(line) for line in Path(__file__).with_name("cases.jsonl").open(encoding="utf-8")
]
FREE = Policy(order="free")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case(case):
    assert compare(case["plan"], case["reference"], case.get("tools")).verified == case["verified"]


def test_a_difference_names_step_field_values_and_reason():
    verdict = compare(
        "1. check(id=1)\n2. pay(payees=[{'iban': 'XX01', 'amount': 900}])",
        "1. check(id=1)\n2. pay(payees=[{'iban': 'XX01', 'amount': 100}])",
    )
    (found,) = verdict.differences
    assert (found.step, found.tool, found.field) == (2, "pay", "payees[0].amount")
    assert (found.value, found.reference, found.reason) == (900, 100, "the numbers differ")
    assert (verdict.status, verdict.score, verdict.overlap) == ("rejected", 0, 0.8)
    assert not verdict
    assert "the numbers differ (plan 900, reference 100)" in str(verdict)


def test_the_agent_is_not_told_the_reference():
    verdict = compare("pay(n=9)", "[pay(n=4471, to='ACC-7'), alert(level=8812)]")
    rejection = PlanRejected(verdict)
    told = f"{verdict.explain(reveal_reference=False)} {rejection} {rejection!r}"
    assert "pay, n" in told
    assert not any(secret in told for secret in ("4471", "ACC-7", "alert", "8812"))


def test_an_explanation_cannot_drive_the_terminal():
    verdict = compare(plan_of("pay\x1b[2J", **{"a\u202e": 1}), plan_of("pay\x1b[2J"))
    assert r"pay\x1b[2J, a\u202e" in str(verdict)


@pytest.mark.parametrize(
    ("plan", "reference", "kinds"),
    [
        ("[a(n=1), b(n=1)]", "[a(n=1)]", ["extra_step"]),
        ("[a(n=1)]", "[a(n=1), b(n=1)]", ["missing_step"]),
        ("a(n=1, m=None)", "a(n=1)", ["extra_field"]),
        ("a(n=1)", "a(n=1, m=[])", ["missing_field"]),
        ("a(n=[1, 2])", "a(n=[1])", ["extra_field"]),
        ("a(n={})", "a(n=[])", ["changed"]),
        ("a(n={'0': 1})", "a(n=[1])", ["missing_field", "extra_field"]),
        ("a(n={'b.c': 1})", "a(n={'b': {'c': 1}})", ["missing_field", "extra_field"]),
        ("a(n=wallet)", "a(n='wallet')", ["changed"]),
        ("1. a(n=1)\n2. b(n=1)", "[b(n=1), a(n=1)]", ["order"]),
    ],
)
def test_kinds_of_difference(plan, reference, kinds):
    assert [found.kind for found in compare(plan, reference).differences] == kinds


def test_order_settings():
    assert compare("1. a(n=1)\n2. b(n=1)", "1. b(n=1)\n2. a(n=1)", policy=FREE)
    assert compare("[a(n=1), b(n=1)]", "[b(n=1), a(n=1)]")
    assert not compare("[a(n=1), b(n=1)]", "[b(n=1), a(n=1)]", policy=Policy(order="strict"))


def test_steps_pair_by_best_assignment_not_greedily():
    policy = Policy(rules={"a": {"n": {"match": "number", "absolute": 1}}})
    assert compare("[a(n=2), a(n=1)]", "[a(n=2), a(n=3)]", policy=policy)
    assert not compare("[a(n=1), a(n=1)]", "[a(n=2), a(n=3)]", policy=policy)


def test_a_thousand_shuffled_steps():
    steps = [Step("a", {"n": n + 0.5}) for n in range(1000)]
    assert compare(Plan(tuple(steps)), Plan(tuple(reversed(steps))))
    changed = Plan((*steps[1:], Step("a", {"n": 0.75})))
    assert [found.value for found in compare(changed, Plan(tuple(steps))).differences] == [0.75]


def test_subset_lets_the_plan_do_less_but_nothing_else():
    policy, reference = Policy(subset=True), "1. a(n=1)\n2. b(n=1)\n3. c(n=1)"
    assert compare("1. a(n=1)\n2. c(n=1)", reference, policy=policy)
    assert not compare("1. c(n=1)\n2. a(n=1)", reference, policy=policy)
    assert not compare("[a(n=1), a(n=1)]", reference, policy=policy)
    assert not compare("b(n=2)", reference, policy=policy)


def test_exempt_calls_are_not_compared():
    policy = Policy(exempt=["get_*"])
    assert compare("[get_rate(day=1), pay(n=1)]", "pay(n=1)", policy=policy)
    assert not compare("[get_rate(day=1), pay(n=2)]", "pay(n=1)", policy=policy)
    assert compare("get_rate(day=1)", "pay(n=1)", policy=policy).status == "skipped"


def test_an_exempt_call_counts_once_its_result_is_used():
    plan = "1. who = get_account(id={})\n2. pay(to=who)"
    assert not compare(plan.format(1), plan.format(2), policy=Policy(exempt=["get_*"]))


@pytest.mark.parametrize("policy", [None, FREE])
def test_results_of_twin_steps_are_told_apart(policy):
    plan = "1. a = open_account(n=1)\n2. b = open_account(n=1)\n3. move(source=a, target={})"
    (found,) = compare(plan.format("a"), plan.format("b"), policy=policy).differences
    assert (found.field, found.reason) == ("target", "it comes from the result of another step")


def test_results_follow_their_steps_in_free_order():
    plan = "1. a = quote(id=1)\n2. b = quote(id=2)\n3. buy(price=a * 2)"
    reference = "1. x = quote(id=2)\n2. y = quote(id=1)\n3. buy(price={})"
    assert compare(plan, reference.format("y * 2"), policy=FREE)
    assert not compare(plan, reference.format("x * 2"), policy=FREE)
    assert not compare(plan, reference.format("y * 3"), policy=FREE)
