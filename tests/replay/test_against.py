import json
from pathlib import Path

from tests.support.replay import pay, payment, spex, write_log


def against(ours, theirs, *flags):
    write_log(Path("new.jsonl"), ours)
    write_log(Path("old.jsonl"), theirs)
    return spex("replay", "new.jsonl", "--against", "old.jsonl", "--json", *flags)


def test_pairs_by_request_and_reports_the_unmatched_on_both_sides():
    ours = [payment(1), payment(2, planned=20), payment(3)]
    theirs = [payment(4), payment(2, id="other"), payment(1, id="r2")]
    result = against(ours, theirs)
    assert result.column("status") == ["verified", "rejected", "unverified"]
    assert result.rows[1]["differences"][0]["reference"] == 2
    assert "Unmatched here: 1. Unmatched there: 1 (old.jsonl:1)." in result.err
    assert result.status == 1


def test_the_other_plan_replaces_the_records_own_references():
    assert against([payment(1)], [payment(1, planned=9)]).column("status") == ["rejected"]


def test_repeated_requests_pair_one_to_one_in_any_order():
    ours = [payment(1, planned=amount) for amount in (7, 8, 9, 7)]
    theirs = [payment(1, planned=amount) for amount in (8, 6, 7)]
    statuses = against(ours, theirs).column("status")
    assert statuses == ["verified", "verified", "rejected", "unverified"]


def conversation(prompt, call_id, *, planned=1, balance="10", spacing=None):
    arguments = json.dumps({"of": "me"}, indent=spacing)
    call = {"id": call_id, "type": "function", "function": {"name": "get", "arguments": arguments}}
    messages = [
        {"role": "system", "content": prompt},
        {"role": "user", "content": "Pay 1"},
        {"role": "assistant", "content": None, "tool_calls": [call]},
        {"role": "tool", "tool_call_id": call_id, "content": balance},
    ]
    return payment(1, planned=planned, messages=messages)


def test_a_new_prompt_and_new_call_ids_are_the_same_request():
    ours = [conversation("Be brief.", "a", balance="99"), conversation("Be brief.", "a", planned=2)]
    result = against(ours, [conversation("Be kind.", "b", spacing=1)])
    assert result.column("status") == ["unverified", "rejected"]


def test_the_same_prompt_is_preferred():
    theirs = [conversation("Be kind.", "a"), conversation("Be brief.", "a", planned=2)]
    assert against([conversation("Be brief.", "a")], theirs).column("status") == ["rejected"]


def test_records_without_messages_pair_by_id():
    ours = [{"id": "a", "plan": pay(1)}, {"id": "b", "plan": pay(2)}, {"id": "c", "plan": pay(3)}]
    theirs = [{"id": "b", "plan": pay(1)}, {"id": "d", "plan": pay(3)}, ours[0]]
    assert against(ours, theirs).column("status") == ["verified", "rejected", "unverified"]


def test_unsampled_records_still_claim_their_partners():
    records = [payment(number) for number in range(10)]
    result = against(records, records, "--ratio", "0.2")
    assert "Unmatched here: 0. Unmatched there: 0." in result.err
    assert result.column("status").count("verified") == 2


def test_a_bad_line_in_the_other_log_is_an_error_and_the_rest_goes_on():
    result = against([payment(1), payment(2)], [payment(1), "{oops", payment(2, plan="pay(")])
    assert result.column("status") == ["verified", "error"]
    assert "1 record of --against could not be read; the first is old.jsonl:2" in result.err
    assert result.status == 2


def test_an_empty_other_log_is_bad_input():
    result = against([payment(1)], [])
    assert (result.status, result.out) == (2, "")
    assert "old.jsonl: no model turn found" in result.err
