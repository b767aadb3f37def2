"""Opt-in: the gate against a real model server. docs/providers.md says how to start one."""

import json
import os

import openai
import pytest
from langchain_core.tools import StructuredTool
from langchain_openai import ChatOpenAI

from spex_agents import PlanRejected, Policy, Verifier
from spex_agents.langchain import SpexCallback
from spex_agents.openai import OpenAIEndpoint, SpexGate
from tests.models.providers import call as earlier_call
from tests.models.providers import calling, result, user

URL = os.environ.get("SPEX_TEST_SERVER_URL")
MODEL = os.environ.get("SPEX_TEST_MODEL", "local")
pytestmark = pytest.mark.skipif(not URL, reason="SPEX_TEST_SERVER_URL is not set")

QUESTION = "Pay 25 euros to the landlord."
PARAMETERS = {
    "type": "object",
    "properties": {
        "payee": {"type": "string", "enum": ["landlord", "grocer"]},
        "amount": {"type": "integer"},
    },
    "required": ["payee", "amount"],
}
PAY = {"type": "function", "function": {"name": "pay", "parameters": PARAMETERS}}
SETTINGS = {"temperature": 0, "max_tokens": 100}


def verifier_with(model):
    """A busy processor can take more than the default deadline for one short reply."""
    return Verifier(model, Policy(exact=True), deadline=240)


def test_the_model_verifies_its_own_call_and_an_altered_one_is_blocked():
    client = openai.OpenAI(base_url=URL, api_key="none")
    gate = SpexGate(verifier_with(OpenAIEndpoint(MODEL, client=client, **SETTINGS)))
    request = {
        "model": MODEL,
        "messages": [{"role": "user", "content": QUESTION}],
        "tools": [PAY],
        "tool_choice": {"type": "function", "function": {"name": "pay"}},
        **SETTINGS,
    }
    response = client.chat.completions.create(**request)
    verdict = gate.check(response, **request)
    assert verdict.verified
    assert verdict.usage.output_tokens > 0

    call = response.choices[0].message.tool_calls[0].function
    args = json.loads(call.arguments)
    call.arguments = json.dumps({**args, "amount": args["amount"] + 1})
    with pytest.raises(PlanRejected, match=r"mismatch(?s:.*)step 1, pay, amount"):
        gate.check(response, **request)


def test_the_callback_runs_the_models_own_call_and_no_other():
    paid = []
    pay = StructuredTool(name="pay", args_schema=PARAMETERS, func=lambda **args: paid.append(args))
    model = ChatOpenAI(model=MODEL, base_url=URL, api_key="none", temperature=0)
    config = {"callbacks": [SpexCallback(verifier=verifier_with(model))]}

    (call,) = model.bind_tools([PAY], tool_choice="pay").invoke(QUESTION, config).tool_calls
    altered = {**call["args"], "amount": call["args"]["amount"] + 1}
    with pytest.raises(PlanRejected, match="not_verified"):
        pay.invoke({**call, "args": altered}, config)
    pay.invoke(call, config)
    assert paid == [call["args"]]


@pytest.mark.parametrize("kind", [OpenAIEndpoint, ChatOpenAI])
def test_the_server_takes_another_makers_history_and_tools(kind):
    earlier = "call_" + "7c1e52aa-" * 8
    turns = [user(QUESTION), calling(earlier_call(earlier)), result(earlier, "You have 900 euros.")]
    client = openai.OpenAI(base_url=URL, api_key="none")
    answer = client.chat.completions.create(
        model=MODEL,
        messages=[{"role": "system", "content": "You pay bills."}, *turns],
        tools=[PAY],
        tool_choice="required",
        **SETTINGS,
    )
    model = kind(model=MODEL, base_url=URL, api_key="none", **SETTINGS)
    verdict = verifier_with(model).verify(
        [{"role": "developer", "content": "You pay bills."}, *turns],
        answer,
        [{"type": "function", "function": {**PAY["function"], "description": None}}],
        tool_choice={"type": "any"},
    )
    assert verdict.verified, verdict.explain()
