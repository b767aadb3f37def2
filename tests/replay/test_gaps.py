"""Traces that were recorded without their tools or their text."""

import json
from pathlib import Path

import pytest

from tests.support.replay import PAY, call, pay, payment, spex, write_log
from tests.support.server import Reply, ScriptedServer

IBAN = "DE89370400440532013000"
ASKED = f"Pay {IBAN} 5"


def trace(asked=ASKED, to=IBAN, **fields):
    request = {"messages": [{"role": "user", "content": asked}], **fields}
    return {"request": request, "response": call("c1", to=to, amount=5)}


def replay(records, *flags):
    return spex("replay", write_log(Path("log.jsonl"), records), "--json", *flags)


def with_model(records, *flags):
    with ScriptedServer(lambda body: Reply([("pay", {"to": IBAN, "amount": 5})])) as server:
        return replay(records, "--model", "m", "--base-url", server.url, *flags), server.requests


@pytest.fixture
def origin_rule():
    Path("policy.toml").write_text('[origins.pay]\nto = ["user"]')
    return "--policy", "policy.toml"


def test_a_record_says_what_it_lacks_and_is_not_sent_to_a_model():
    result, asked = with_model([trace(), trace("[REDACTED]", tools=[PAY])])
    assert asked == []
    assert (result.status, result.column("status")) == (0, ["unverified"] * 2)
    no_tools, no_text = result.column("lacks")
    assert "without its tools" in no_tools
    assert "without the text" in no_text
    assert f"1 record cannot be sent to a model: {no_tools}. Give them with --tools" in result.err


@pytest.mark.parametrize("listed", [[PAY], {"tools": [PAY]}, {"result": {"tools": [PAY]}}])
def test_tools_from_a_file_let_a_model_check_the_trace(listed):
    Path("tools.json").write_text(json.dumps(listed))
    result, (asked,) = with_model([trace()], "--tools", "tools.json")
    assert asked["tools"] == [PAY]
    assert (result.column("status"), result.column("lacks")) == (["verified"], [None])


def test_tools_that_no_record_needs_give_a_warning():
    Path("tools.json").write_text(json.dumps([PAY]))
    assert "--tools was not used" in replay([payment(1)], "--tools", "tools.json").err


def test_only_missing_text_hides_an_invented_identifier():
    rows = replay([trace("Pay my rent"), trace("[REDACTED]")]).rows
    assert [len(row["invented"]) for row in rows] == [1, 0]


def test_an_origin_rule_rejects_with_no_reference_and_no_tools(origin_rule):
    result = replay([trace(), trace("Pay my rent")], *origin_rule)
    assert (result.status, result.column("cause")) == (1, ["no_reference", "wrong_origin"])
    assert f"plan       '{IBAN}'" in result.err


def test_an_origin_rule_neither_rejects_nor_passes_a_record_without_its_text(origin_rule):
    records = [trace("[REDACTED]"), payment(1, messages=[]), payment(1, messages=[], plan=pay(2))]
    result = replay(records, *origin_rule)
    assert result.column("cause") == ["no_reference", "no_reference", "mismatch"]
    assert result.column("now") == ["unknown", "unknown", "block"]
    assert "an origin rule cannot be checked" in result.rows[0]["reason"]


def test_a_turn_whose_text_was_withheld_is_not_said_to_pass():
    withheld = trace("[REDACTED]") | {"response": {"role": "assistant", "content": "[REDACTED]"}}
    spoken = trace() | {"response": {"role": "assistant", "content": "Done."}}
    assert replay([withheld, spoken]).column("now") == ["unknown", "allow"]
