import pytest

from spex_agents.logs.read import read_records
from tests.support.reading import (
    PAY,
    SYSTEM,
    TOOL,
    TOOL_USE,
    USER,
    completion,
    json_lines,
    outcomes,
    paying,
)


def request(name):
    body = {"model": "m", "messages": [{**USER, "content": name}], "tools": [TOOL]}
    return {"custom_id": name, "method": "POST", "url": "/v1/chat/completions", "body": body}


def result(name, body=None, status=200):
    response = {"status_code": status, "request_id": "r", "body": body or completion()}
    return {"id": "batch_req_1", "custom_id": name, "response": response, "error": None}


@pytest.mark.parametrize("order", [1, -1])
def test_input_and_output_files_are_joined_by_custom_id(tmp_path, order):
    files = [tmp_path / "input.jsonl", tmp_path / "output.jsonl"]
    files[0].write_text(json_lines(request("a"), request("b")))
    files[1].write_text(json_lines(result("b", completion(paying(6))), result("a")))
    records = sorted(read_records(files[::order]), key=lambda record: record.id)
    assert outcomes(records) == [PAY, "pay(to='acct-1', amount=6)"]
    assert [record.request.messages[0]["content"] for record in records] == ["a", "b"]
    assert records[0].request.tools == [TOOL]
    assert records[0].place == f"{files[1]}:2"


def test_an_output_file_alone_gives_plans_without_requests(read):
    (record,) = records = read(result("a"))
    assert (record.id, outcomes(records), record.request.messages) == ("a", [PAY], [])


def test_failed_and_unanswered_requests_are_errors(read):
    expired = {"code": "batch_expired", "message": "It expired."}
    assert outcomes(
        read(
            result("a", {"error": {"message": "No such model."}}, 404),
            result("b", status=500),
            {"custom_id": "c", "response": None, "error": expired},
            {"custom_id": "d", "result": {"type": "canceled"}},
            request("e"),
        )
    ) == [
        "error: the model call failed: No such model.",
        "error: the model call failed: HTTP status 500",
        "error: the model call failed: It expired.",
        "error: the model call failed: canceled",
        "error: this request has no result: give the batch's output file too",
    ]


def test_anthropic_batches(read):
    asked = {"custom_id": "a", "params": {"system": "Be careful.", "messages": [USER]}}
    message = {"type": "message", "role": "assistant", "content": [TOOL_USE]}
    answered = {"custom_id": "a", "result": {"type": "succeeded", "message": message}}
    (record,) = records = read({"requests": [asked]}, answered)
    assert outcomes(records) == [PAY]
    assert record.request.messages == [SYSTEM, USER]


def test_a_result_is_not_given_to_one_of_two_requests_by_guessing(read):
    records = read(request("a"), request("a"), result("a"))
    assert "several batches use this custom_id" in records[0].cause


def test_a_value_of_the_wrong_type_is_an_error_and_no_crash(read_damaged):
    assert read_damaged([request("a"), result("a")])
