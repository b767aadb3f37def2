import json
import sys
from pathlib import Path

import pytest

from spex_agents.cli.terminal import Terminal
from spex_agents.verdict import Verdict
from tests.support.replay import PAY, pay, spex, start_spex


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def compare(plan, reference, *flags):
    Path("a.txt").write_text(plan, encoding="utf-16")
    Path("b.txt").write_text(reference)
    return spex("compare", "a.txt", "b.txt", *flags)


def test_a_text_plan_matches_a_providers_message():
    function = {"name": "pay", "arguments": '{"amount": 5, "to": "ACCT-1001"}'}
    message = {"role": "assistant", "tool_calls": [{"type": "function", "function": function}]}
    result = compare(pay(5), json.dumps(message, indent=2))
    assert (result.status, result.out) == (0, "verified  a.txt against b.txt  score 1.00\n")


def test_a_difference_is_shown_with_both_values():
    result = compare(pay(50), pay(5))
    assert result.status == 1
    assert "step 1, pay, amount: " in result.out
    assert "    plan       50\n    reference  5\n" in result.out


def test_a_change_deep_in_a_long_value_is_shown():
    start = "A1" * 2000
    out = compare(pay(5, to=f"{start}X{start}"), pay(5, to=f"{start}Y{start}")).out
    assert "A1XA1" in out
    assert "A1YA1" in out
    assert len(out) < 700


def test_a_near_miss_does_not_show_as_the_threshold(capsys):
    Terminal(sys.stdout).print_verdict(Verdict("rejected", score=0.799))
    assert capsys.readouterr().out == "rejected  score 0.79\n"


def test_json_is_one_row():
    (row,) = compare(pay(50), pay(5), "--json").rows
    assert (row["status"], row["score"]) == ("rejected", 0)
    assert row["steps"] == [{"tool": "pay", "args": {"to": "ACCT-1001", "amount": 50}}]


def test_a_closed_pipe_is_not_taken_for_a_difference():
    Path("a.txt").write_text(pay(5))
    with start_spex("compare", "a.txt", "a.txt", "--json") as process:
        process.stdout.close()
        assert process.stderr.read() == ""
    assert process.returncode == 141


def test_tools_and_policy_apply():
    Path("tools.json").write_text(json.dumps([PAY]))
    Path("policy.toml").write_text('[rules.pay]\namount = "ignore"\namuont = "exact"')
    assert compare("pay('ACCT-1001', 5)", pay(5)).status == 1
    assert compare("pay('ACCT-1001', 5)", pay(5), "--tools", "tools.json").status == 0
    result = compare(pay(6), pay(5), "--tools", "tools.json", "--policy", "policy.toml")
    assert result.status == 0
    assert result.err == "warning: policy rule pay.amuont names no known field\n"


@pytest.mark.parametrize(
    ("plan", "reference", "flags", "message"),
    [
        (pay(5), "pay(amount=", [], "b.txt: line 1"),
        ("Hello.", "Hi.", [], "there is nothing to compare"),
        (pay(5), "\n", [], "b.txt: the file is empty"),
        (pay(5), pay(5), ["--tools", "b.txt"], "b.txt: "),
        (pay(5), pay(5), ["--policy", "none.toml"], "none.toml: No such file"),
    ],
)
def test_bad_input_names_the_file(plan, reference, flags, message):
    result = compare(plan, reference, *flags)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
