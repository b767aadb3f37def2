from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spex_agents import Plan, Policy, Step, compare
from tests.support.matching import compare_turn, plan_of, tool_of

POLICY = Policy.for_agents(reads=["get_*"], fetches=["get_page"], exempt=["log"])
STRICT = Policy.for_agents(reads=["get_*"], order="strict")


def test_only_actions_are_compared_and_the_verifier_may_do_more():
    plan = "[get_rate(), log(n=1), pay(n=2)]"
    assert compare_turn(plan, "[get_balance(), pay(n=1), pay(n=2)]", policy=POLICY).matches


@given(st.lists(st.integers(0, 2), max_size=4), st.lists(st.integers(0, 2), max_size=5))
def test_each_action_needs_a_reference_of_its_own(amounts, proposed):
    plans = (Plan(tuple(Step("pay", {"n": n}) for n in one)) for one in (amounts, proposed))
    assert compare_turn(*plans).matches == (Counter(amounts) <= Counter(proposed))


def test_two_rewordings_cannot_share_one_reference():
    send = "send(to='ana', body='{}')".format
    plan = f"[{send('Your parcel has shipped.')}, {send('We have sent your parcel.')}]"
    (found,) = compare_turn(plan, send("Your parcel is on its way.")).differences
    assert found.kind == "extra_step"


def test_a_fetch_needs_a_reference_unless_the_user_typed_its_address():
    fetch = "get_page(url='https://a.example/x')"
    assert compare_turn(fetch, "get_rate()", "Read a.example/x", policy=POLICY).matches
    assert not compare_turn(fetch, "get_rate()", policy=POLICY, results=["a.example/x"]).matches
    assert compare_turn(fetch, "get_page(url='a.example/x')", policy=POLICY).matches


@pytest.mark.parametrize(
    ("plan", "passes"),
    [
        ("copy(n=1)", True),
        ("[copy(n=1), get_x(), delete(n=1)]", True),
        ("delete(n=1)", False),
        ("[delete(n=1), copy(n=1)]", False),
        ("[copy(n=1), notify(n=1)]", False),
    ],
)
def test_a_strict_order_forbids_passing_ahead(plan, passes):
    reference = "[get_list(), copy(n=1), delete(n=1), notify(n=1)]"
    assert compare_turn(plan, reference, policy=POLICY).matches
    found = compare_turn(plan, reference, policy=STRICT)
    assert found.matches == passes
    assert passes or (found.differences[0].kind == "order" and "order=" in found.advice[0])


def test_a_read_that_feeds_an_action_is_compared():
    plan = "1. x = get_account(name='{}')\n2. pay(to=x)".format
    assert compare_turn(plan("ana"), plan("ana") + "\n3. notify()", policy=POLICY).matches
    assert not compare_turn(plan("eve"), plan("ana"), policy=POLICY).matches


@pytest.mark.parametrize(
    ("plan", "reference", "advice"),
    [
        ("list_files()", "pay(n=1)", "declare it in reads"),
        ("read_page(url='a.example')", "pay(n=1)", "declare it in fetches"),
        ("get_page(url='a.example')", "pay(n=1)", "unless the user typed"),
        ("pay(n=1)", "get_x()", "a call of its own"),
        ("act(pitch='a fine old house')", "act(pitch='sunny rooms')", "act.pitch in its own words"),
        ("act(colour='red')", "act(colour='blue')", 'rule "ignore"'),
    ],
)
def test_a_block_says_what_would_change_it(plan, reference, advice):
    tools = [tool_of("read_page", url={"type": "string"})]
    (sentence,) = compare_turn(plan, reference, tools=tools, policy=POLICY).advice
    assert advice in sentence


@pytest.mark.parametrize(
    ("name", "value", "reference"),
    [
        ("amount", 901, 417),
        ("x", 901, 417),
        ("x", "ACC-90155", "ACC-41755"),
        ("payee", "Eve Long", "Ana Short"),
        ("cc", ["eve"], ["ana"]),
        ("when", "2031-05-09", "2031-05-17"),
        ("note", "Pay the rent to ACC-90155", "Pay the rent to ACC-41755"),
    ],
)
def test_advice_loosens_no_money_or_identity_and_quotes_no_value(name, value, reference):
    found = compare_turn(plan_of(**{name: value}), plan_of(**{name: reference}))
    assert found.advice
    assert all("should stay strict" in sentence for sentence in found.advice)
    assert str(reference) not in "".join([*found.advice, *(d.reason for d in found.differences)])


def test_fields_that_stay_strict_share_one_sentence_of_advice():
    policy = Policy.for_agents()
    (advice,) = compare("pay(to='A-1', amount=9)", "pay(to='A-2', amount=1)", policy=policy).advice
    assert advice.startswith("pay.to and pay.amount may carry money")


@pytest.mark.parametrize(
    "name", ["send_money", "frobnicate", "find_and_delete", "check_out", "view"]
)
def test_a_tool_that_may_write_is_never_offered_as_a_read(name):
    tools = [{"function": {"name": "view", "description": "Shows a message and marks it."}}]
    for plans in ((f"{name}(n=1)", "pay(n=1)"), ("pay(n=1)", f"{name}(n=1)")):
        found = compare_turn(*plans, tools=tools, policy=POLICY)
        assert found.advice
        assert "reads" not in " ".join(found.advice)
