import json

import pytest

from spex_agents import Policy
from spex_agents.chat.request import Request
from spex_agents.records.record import Record
from spex_agents.replay.check import Checker
from spex_agents.replay.row import Case


def tools(**amount):
    schema = {"type": "object", "properties": {"account_id": {}, "amount": amount}}
    return [{"type": "function", "function": {"name": "pay", "parameters": schema}}]


def native(call_id, **args):
    function = {"name": "pay", "arguments": json.dumps(args)}
    return {"role": "assistant", "tool_calls": [{"id": call_id, "function": function}]}


def check(plan, *references, said="Pay ACCT-1", offered=None, policy=None, quorum=None):
    request = Request([{"role": "user", "content": said}], offered or tools())
    record = Record("r", "log:1", plan, request, references)
    return Checker(policy or Policy(), quorum).check(Case(record))


def test_the_same_calls_in_another_syntax_are_judged_once():
    first = check("pay(amount=5)", native("a", amount=6))
    second = check(native("b", amount=5), native("c", amount=6))
    assert second.verdict is first.verdict
    assert second.verdict.status == "rejected"
    assert second.plan.steps[0].call_id == "b"


@pytest.mark.parametrize(
    "changed",
    [
        lambda: check("pay(amount=2)", "pay(amount=1)"),
        lambda: check("pay(amount=True)", "pay(amount=1)"),
        lambda: check("pay(amount=1)", "pay(amount=True)"),
        lambda: check("pay(amount=1)", native("a", amount=2)),
        lambda: check("pay(amount=1)", "pay(amount=1)", "pay(amount=2)"),
        lambda: check("pay(amount=1)", "pay(amount=1)", quorum=2),
    ],
)
def test_other_calls_or_another_quorum_do_not_inherit_a_pass(changed):
    assert check("pay(amount=1)", "pay(amount=1)").verdict.verified
    assert check("pay(amount=1)", native("a", amount=1)).verdict.verified
    assert not changed().verdict.verified


def test_other_tools_do_not_inherit_a_pass():
    calls = native("a", amount=1), native("a")
    assert check(*calls, offered=tools(default=1)).verdict.verified
    assert check(*calls, offered=tools(default=2)).verdict.status == "rejected"


def test_another_policy_does_not_inherit_a_pass():
    calls = "pay(amount=1)", "pay(amount=2)"
    assert check(*calls, policy=Policy(rules={"pay": {"amount": "ignore"}})).verdict.verified
    assert check(*calls).verdict.status == "rejected"


def test_an_identifier_is_looked_for_in_each_conversation():
    calls = ["pay(account_id='ACCT-1')"] * 2
    assert not check(*calls).invented
    assert [found.value for found in check(*calls, said="Pay ACCT-2").invented] == ["ACCT-1"]


def test_a_comparator_is_asked_each_time():
    answers = iter([True, False])
    policy = Policy(rules={"pay": {"amount": lambda value, reference: next(answers)}})
    rows = [check("pay(amount=1)", "pay(amount=2)", policy=policy) for _ in range(2)]
    assert [row.verdict.status for row in rows] == ["verified", "rejected"]


def test_an_error_is_not_remembered():
    class LateEmbedder:
        is_there = False

        def embed_documents(self, texts):
            if not self.is_there:
                raise OSError("not yet")
            return [[1.0, 2.0] for _ in texts]

    policy = Policy(embedder=LateEmbedder())
    calls = [native("a", note=f"please send the {w} to the office") for w in ("parcel", "package")]
    assert check(*calls, policy=policy).verdict.cause == "embedder_failed"
    policy.embedder.is_there = True
    assert check(*calls, policy=policy).verdict.verified
