import pytest

from spex_agents import Plan, Policy, Step
from spex_agents.chat.request import Request
from spex_agents.matching.compare import compare_plans
from tests.support.matching import compare_turn, plan_of, tool_of
from tests.support.origins import exchange

TIMED_OUT = Request(exchange("pay", "Timed out.", amount=120, idempotency_key="k-1"))
IGNORING = Policy.for_agents(rules={"pay": {"idempotency_key": "ignore"}})


def pay(*keys):
    steps = (Step("pay", {"amount": 120} | ({"idempotency_key": k} if k else {})) for k in keys)
    return Plan(tuple(steps))


@pytest.mark.parametrize("policy", [Policy(), Policy.for_agents(), IGNORING])
@pytest.mark.parametrize(
    ("ours", "theirs", "matches"),
    [
        (pay("k-2"), pay("k-3"), True),
        (pay("k-1"), pay("k-3"), True),
        (pay("k-1"), pay("k-1"), True),
        (pay(None), pay("k-3"), True),
        (pay("k-2"), pay(None), True),
        (pay("k-2", "k-4"), pay("k-3", "k-5"), True),
        (pay("k-2"), pay("k-1"), False),
        (pay(None), pay("k-1"), False),
        (pay("k-2", "k-4"), pay("k-3", "k-3"), False),
    ],
)
def test_a_new_key_passes_unless_the_verifier_uses_one_again(ours, theirs, matches, policy):
    assert compare_plans(ours, theirs, TIMED_OUT, policy).matches == matches


@pytest.mark.parametrize(
    ("name", "description", "values", "matches"),
    [
        ("client_token", "Makes the request idempotent.", ("a1", "b2"), True),
        ("request_id", "Generate a new one for each payment.", ("a1", "b2"), True),
        ("request_id", "The request to approve.", ("a1", "b2"), False),
        ("order_id", "The order. The call is idempotent.", ("a1", "b2"), False),
        ("nonce", "", ("7", "8"), False),
        ("idempotency_key", "", ("https://evil.example/a", "b2"), False),
    ],
)
def test_only_a_key_that_the_caller_makes_up_is_free(name, description, values, matches):
    tools = [tool_of(**{name: {"type": "string", "description": description}})]
    plans = [plan_of(**{name: value}) for value in values]
    assert compare_turn(*plans, tools=tools).matches == matches
    assert not compare_turn(*plans, tools=tools, policy=Policy(exact=True)).matches
