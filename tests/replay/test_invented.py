from pathlib import Path

import pytest

from tests.support.replay import call, pay, payment, spex, write_log

IBAN = "DE89370400440532013000"


def replay(records, *flags):
    return spex("replay", write_log(Path("log.jsonl"), records), "--json", *flags)


def test_an_invented_identifier_is_named_and_counted_but_changes_no_status():
    result = replay([payment(1), payment(2, plan=pay(2, IBAN), references=[]), "{oops"])
    found = {"step": 1, "tool": "pay", "field": "to", "value": IBAN}
    assert result.column("invented") == [[], [found], []]
    assert result.column("status") == ["verified", "unverified", "error"]
    assert "1 invented identifier in 1 turn" in result.err
    assert replay([payment(2, plan=pay(2, IBAN), references=[])]).status == 0


def after(calls, plan, *flags):
    """The row of a plan that follows these calls, each given with its result."""
    messages = [{"role": "user", "content": "Plan the move."}]
    for number, (args, result) in enumerate(calls):
        answer = {"role": "tool", "tool_call_id": f"c{number}", "content": result}
        messages += [call(f"c{number}", "tasks", **args), answer]
    return replay([{"messages": messages, "plan": plan}], *flags).rows[0]


@pytest.mark.parametrize(
    ("calls", "is_invented"),
    [
        ([({"subject": "Pack floor 2"}, "Task #2 created: Pack floor 2")], False),
        ([({"limit": 2}, "none"), ({"subject": "Pack"}, "Task #2 created")], False),
        ([({"task_id": "2"}, "No task 2"), ({"subject": "Pack"}, "Task #2 created")], False),
        ([({"subject": "Pack floor 2"}, "Task #1 created: Pack floor 2")], True),
        ([({"task_id": "2"}, "No task 2")], True),
        ([({"subject": "Pack"}, "Task #12 created")], True),
    ],
)
def test_a_number_is_given_by_a_tool_that_does_more_than_repeat_it(calls, is_invented):
    assert bool(after(calls, "close(task_id='2')")["invented"]) is is_invented


def test_an_account_that_the_model_stored_and_read_back_is_still_invented():
    calls = [({"note": f"Use {IBAN}"}, "saved"), ({}, IBAN)]
    assert [found["value"] for found in after(calls, pay(1, IBAN))["invented"]] == [IBAN]


def test_an_origin_rule_still_trusts_no_value_that_the_model_has_passed():
    Path("policy.toml").write_text('[origins.close]\ntask_id = ["tasks"]\n')
    calls = [({"subject": "Pack floor 2"}, "Task #2 created")]
    row = after(calls, "close(task_id='2')", "--policy", "policy.toml")
    assert (row["cause"], row["invented"]) == ("wrong_origin", [])


@pytest.mark.parametrize(
    ("plan", "values"),
    [
        ("TodoWrite(todos=[{'id': 'pack-1', 'content': 'Pack', 'status': 'pending'}])", []),
        ("outline(steps=[{'id': 1, 'text': 'Pack up'}, {'id': 2, 'text': 'Move in'}])", []),
        ("delete_todos(todos=[{'id': '41'}])", ["41"]),
        ("update(orders=[{'id': '7041', 'status': 'pending', 'note': 'Hold it'}])", ["7041"]),
        ("delete(users=[{'id': 1}, {'id': 2}])", [1, 2]),
        ("TodoWrite(todos=[{'id': '1', 'status': 'pending', 'owner_id': 'u77'}])", ["u77"]),
    ],
)
def test_the_ids_of_a_list_that_the_call_lays_out_are_not_invented(plan, values):
    assert [found["value"] for found in after([], plan)["invented"]] == values
