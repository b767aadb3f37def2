"""A person's edit reaches every place that the user's own loop may read a call from."""

import json
import threading
import time

import pydantic
import pytest
from openai import pydantic_function_tool

from spex_agents import PlanRejected
from spex_agents.gate.store import Reviews, open_store
from spex_agents.openai import SpexGate
from tests.support.drivers import sdk_request
from tests.support.payments import ASK, BAD, GOOD, OTHER, Bank, pays, sdk_client
from tests.support.server import Reply


def gate_with_an_editor(bank):
    def edit():
        while not (waiting := reviews.waiting()):
            time.sleep(0.01)
        reviews.edit(waiting[0].id, [OTHER], by="ana")

    reviews = Reviews(store := open_store())
    threading.Thread(target=edit, daemon=True).start()
    return SpexGate(bank.verifier(), on_reject="ask", store=store, wait=30)


def test_a_responses_call_and_the_history_behind_it():
    bank, create = Bank(pays(BAD)), sdk_client().responses.create
    gate, request = gate_with_an_editor(bank), sdk_request("responses", bank)
    response = gate.create(create, **request)
    (call,) = response.output
    assert json.loads(call.arguments) == OTHER
    bank.after_result = pays(GOOD)
    result = {"type": "function_call_output", "call_id": call.call_id, "output": "paid"}
    gate.create(create, **request | {"input": [result], "previous_response_id": response.id})
    assert OTHER["to"] in json.dumps(bank.asked["checker"][-1])


def test_the_parsed_arguments_of_a_chat_call():
    bank = Bank(pays(BAD))
    tool = pydantic_function_tool(pydantic.create_model("pay", to=str, amount=int))
    parse = sdk_client().chat.completions.parse
    response = gate_with_an_editor(bank).create(parse, model="solver", tools=[tool], **ASK)
    (call,) = response.choices[0].message.tool_calls
    assert json.loads(call.function.arguments) == dict(call.function.parsed_arguments) == OTHER


def test_a_plan_written_as_text_cannot_be_edited():
    bank = Bank(Reply(text='1. pay(to="acct-6666")'), Reply(text='1. pay(to="acct-1001")'))
    with pytest.raises(PlanRejected, match="cannot be rewritten"):
        gate_with_an_editor(bank).create(
            sdk_client().chat.completions.create, model="solver", **ASK
        )
