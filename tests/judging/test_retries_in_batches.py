import json

import pytest

from spex_agents import Policy, parse_plan
from spex_agents.chat.request import Request
from spex_agents.judging import retries
from spex_agents.judging.references import read_reference


def batch(first, **more):
    arguments = ({"order_id": f"A-{n}", "amount": n, **more} for n in range(first, first + 100))
    functions = ({"name": "refund", "arguments": json.dumps(each)} for each in arguments)
    calls = [{"id": "c", "type": "function", "function": function} for function in functions]
    return {"role": "assistant", "content": "", "tool_calls": calls}


@pytest.mark.parametrize(
    ("later", "steps"),
    [
        (batch(1, note="Sorry for that"), 100),
        (batch(1, note="We are sorry"), 100),
        (batch(101), 200),
    ],
)
def test_a_repeated_batch_is_not_compared_call_by_call(monkeypatch, later, steps):
    work = []
    for owner, name in ((retries, "read_fields"), (retries.Scorer, "step")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args, real=real: work.append(1) or real(*args))
    reply = batch(1, note="Sorry for that") | {"look_ahead": [later] * 5}
    reference = read_reference(reply, parse_plan(batch(500)), Request(), Policy.for_agents())
    assert len(reference.plan.steps) == steps
    assert len(work) <= 800  # Each call against each earlier one would be 50,000.
