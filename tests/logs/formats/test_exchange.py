import json

import pytest
from openai import OpenAI

from tests.support.reading import (
    ARGS,
    ARGS_TEXT,
    CALL,
    CALL_ITEM,
    CALL_PART,
    CALLING,
    DONE,
    PAY,
    SCHEMA,
    SYSTEM,
    TOOL,
    TOOL_USE,
    USER,
    completion,
    outcomes,
    paying,
)
from tests.support.server import Reply, ScriptedServer

REQUEST = {"model": "m", "messages": [SYSTEM, USER], "tools": [TOOL]}


def test_calls_logged_around_the_real_client(read):
    asked = {"model": "m", "instructions": "Be careful.", "input": "Pay 5."}
    asked["tools"] = [{"type": "function", "name": "pay", "parameters": SCHEMA}]
    with ScriptedServer(lambda body: Reply(calls=[("pay", ARGS)])) as server:
        client = OpenAI(base_url=server.url, api_key="none")
        chat = client.chat.completions.create(**REQUEST).model_dump()
        response = client.responses.create(**asked).model_dump()
    records = read(
        {"request": REQUEST, "response": chat},
        {"request": {"url": "/v1", "body": json.dumps(REQUEST)}, "response": {"body": chat}},
        {**REQUEST, "response": json.dumps(chat)},
        {"request": asked, "response": response},
        {**asked, "output": response["output"]},
    )
    assert outcomes(records) == [PAY] * 5
    assert all(record.request.messages == [SYSTEM, USER] for record in records)
    assert all(record.request.tools == [TOOL] for record in records)
    alone = read(chat, response)
    assert outcomes(alone) == [PAY] * 2
    assert [record.id for record in alone] == [chat["id"], response["id"]]


ANSWERS = {
    "message": CALLING,
    "encoded twice": json.dumps(json.dumps(CALLING)),
    "python repr": repr(CALLING),
    "one choice": {"index": 0, "message": CALLING},
    "list of one message": [CALLING],
    "wrapped": {"output": {"messages": [CALLING]}},
    "only the calls": {"tool_calls": [CALL]},
    "items": [{"type": "reasoning", "summary": []}, CALL_ITEM],
    "anthropic": {
        "type": "message",
        "role": "assistant",
        "content": [TOOL_USE],
        "stop_reason": None,
    },
    "anthropic blocks": [{"type": "text", "text": "OK."}, TOOL_USE],
    "langchain extras": {
        "role": "assistant",
        "content": "",
        "additional_kwargs": {"tool_calls": [CALL]},
    },
    "langchain text": {"generations": [[{"text": PAY, "type": "Generation"}]]},
    "opentelemetry": [{"role": "assistant", "parts": [CALL_PART]}],
    "gemini": {
        "content": {"role": "model", "parts": [{"function_call": {"name": "pay", "args": ARGS}}]}
    },
    "ai sdk": [{"toolCallId": "c1", "toolName": "pay", "input": ARGS_TEXT}],
    "ai sdk message": {
        "role": "assistant",
        "content": [{"type": "tool-call", "toolName": "pay", "args": ARGS}],
    },
    "text": f"1. {PAY}",
    "plan beside text": {"text": "OK.", "steps": [{"tool": "pay", "args": ARGS}]},
}


@pytest.mark.parametrize("form", ANSWERS)
def test_an_answer_is_found_in_its_wrapper(read, form):
    assert outcomes(read({"request": REQUEST, "response": ANSWERS[form]})) == [PAY]


@pytest.mark.parametrize(
    "answer",
    [
        DONE,
        "Done.",
        '"Done", he said, "at last"',
        "👍",
        {"output": "Done."},
        completion({**DONE, "content": ""}),
    ],
)
def test_an_answer_without_calls_is_an_empty_plan(read, answer):
    assert outcomes(read({"request": REQUEST, "response": answer})) == [""]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "was not recorded"),
        ("{}", "it is empty"),
        (5, "expected text or a model's message"),
        (json.dumps(CALLING)[:60], "it is cut off"),
        ('{"role": "assistant", "content": "a", "content": "b"}', "repeated key"),
        ({"colour": "red"}, "not a model's message"),
        (USER, "not a model's output"),
        ({"role": "assistant", "content": None}, "neither text nor a call"),
        ({"role": "assistant", "parts": [{"type": "novel", "name": "pay"}]}, "names a tool"),
        ({**DONE, "functionCalls": [{"name": "pay"}]}, "functionCalls"),
        (completion(DONE, "tool_calls"), '"finish_reason" speaks of a tool call'),
        (completion(CALLING, "length"), "cut off"),
        ({"choices": []}, "holds no message"),
        ({"choices": [{"message": CALLING}, {"message": paying(6)}]}, "different plans"),
        ({"error": {"message": "Rate limit reached"}}, "the model call failed: Rate limit reached"),
        ("__REDACTED__", "not recorded as data"),
        ("<truncated due to size exceeding limit>", "not recorded as data"),
        ("<Response object at 0x7f00>", "not recorded as data"),
        ("content='' additional_kwargs={} tool_calls=[]", "not recorded as data"),
    ],
)
def test_a_lost_answer_is_an_error_and_not_an_empty_plan(read, answer, cause):
    (bad,) = read({"id": "a", "request": REQUEST, "response": answer})
    assert bad.id == "a"
    assert cause in bad.cause


@pytest.mark.parametrize(
    "asked",
    [
        {"input": "And again.", "previous_response_id": "resp_1"},
        {"messages": [USER, {"role": "boss"}]},
        json.dumps(REQUEST)[:40],
    ],
)
def test_part_of_a_request_is_not_passed_on(read, asked):
    (record,) = records = read({"request": asked, "response": completion()})
    assert outcomes(records) == [PAY]
    assert record.request.messages == []


@pytest.mark.parametrize("form", ANSWERS)
def test_a_value_of_the_wrong_type_is_an_error_and_no_crash(read_damaged, form):
    assert read_damaged({"request": REQUEST, "response": ANSWERS[form]})
