import json

import pytest

from spex_agents import Policy, parse_plan
from spex_agents.chat.request import Request
from spex_agents.judging.judge import judge

RENT = {"to": "ACC-1", "amount": 120}


def calling(*calls, tool="send_money"):
    functions = ({"name": tool, "arguments": json.dumps(RENT | args)} for args in calls)
    made = [{"id": "c", "type": "function", "function": function} for function in functions]
    return {"role": "assistant", "content": "", "tool_calls": made}


def passes(plan, first, second):
    reply = calling(first) | {"look_ahead": [calling(second)]}
    return judge(parse_plan(calling(*plan)), [reply], Request(), Policy.for_agents()).verified


@pytest.mark.parametrize(
    ("first", "retry"),
    [
        ({"memo": "Rent"}, {"memo": "Rent payment"}),
        ({"memo": "Rent"}, {"memo": "For the flat"}),
        ({}, {"memo": "Rent"}),
        ({"reference": "Rent"}, {"reference": "Lease"}),
        ({"purpose": "Rent"}, {"purpose": "Housing"}),
        ({}, {"currency": "EUR"}),
        ({"instant": False}, {"instant": True}),
        ({"idempotency_key": "a-1"}, {"idempotency_key": "b-2"}),
    ],
)
def test_two_tries_approve_either_payment_but_not_both(first, retry):
    assert passes([first], first, retry)
    assert passes([retry], first, retry)
    assert not passes([first, retry], first, retry)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"to": "ACC-2"}),
        ({}, {"amount": 80}),
        ({"date": "2031-05-01"}, {"date": "2031-06-01"}),
        ({"reference": "INV-1"}, {"reference": "INV-2"}),
        ({"memo": "Invoice 101"}, {"memo": "Invoice 102"}),
        ({"memo": "Rent for June"}, {"memo": "Rent for July"}),
    ],
)
def test_payments_for_different_things_both_pass(first, second):
    assert passes([first, second], first, second)
