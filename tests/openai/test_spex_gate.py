"""The gate for the plain `openai` SDK."""

import asyncio

import pytest

from spex_agents import PlanRejected, Policy
from spex_agents.errors import InputError
from spex_agents.openai import SpexGate
from tests.support.drivers import sdk_request
from tests.support.payments import ASK, BAD, GOOD, Bank, in_turn, pays, sdk_client
from tests.support.server import Reply


def chat(**request):
    return sdk_client().chat.completions.create(**request)


def test_no_parameter_is_added_to_either_request():
    bank = Bank()
    request = sdk_request("chat", bank) | {"temperature": 0.7, "tool_choice": "required"}
    SpexGate(bank.verifier()).create(chat, **request)
    assert bank.asked["solver"] == [request]
    assert set(bank.asked["checker"][0]) == {"model", "messages", "tools", "tool_choice"}


def test_instructions_reach_the_verifier():
    bank = Bank()
    request = sdk_request("responses", bank) | {"instructions": "Be exact."}
    SpexGate(bank.verifier()).create(sdk_client().responses.create, **request)
    system = {"role": "system", "content": "Be exact."}
    assert bank.asked["checker"][0]["messages"] == [system, *ASK["messages"]]


def test_another_namespace_does_not_make_an_action_a_read():
    bank = Bank()
    call = {"type": "function_call", "namespace": "docs", "name": "pay", "arguments": "{}"}
    gate = SpexGate(bank.verifier(Policy.for_agents(reads=["docs.*"])))
    with pytest.raises(PlanRejected, match="could run as 'pay'"):
        gate.check({"output": [call]}, **sdk_request("responses", bank))


def test_messages_can_be_a_generator():
    bank = Bank()
    request = sdk_request("chat", bank) | {"messages": iter(ASK["messages"])}
    SpexGate(bank.verifier()).create(chat, **request)
    assert bank.asked["solver"][0]["messages"] == bank.asked["checker"][0]["messages"] != []


@pytest.mark.parametrize("form", ["object", "dict", "message"])
def test_a_response_at_hand_is_checked(form):
    bank = Bank(checker=in_turn(pays(GOOD), pays(BAD)))
    gate, request = SpexGate(bank.verifier()), sdk_request("chat", bank)
    response = chat(**request)
    forms = {"object": response, "dict": response.to_dict(), "message": response.choices[0].message}
    assert gate.check(forms[form], **request).verified
    with pytest.raises(PlanRejected, match="step 1, pay, to"):
        asyncio.run(gate.acheck(forms[form], **request))


def test_a_stream_is_checked_once_it_is_whole():
    bank = Bank(pays(BAD))
    gate, request = SpexGate(bank.verifier()), sdk_request("responses", bank)
    with pytest.raises(InputError, match=r"pass the final response to check\(\)"):
        gate.create(sdk_client().responses.create, stream=True, **request)
    assert bank.asked["solver"] == []
    with sdk_client().responses.stream(**request) as stream:
        response = stream.get_final_response()
    with pytest.raises(PlanRejected, match="mismatch"):
        gate.check(response, **request)


def test_every_choice_is_checked():
    bank = Bank(in_turn(pays(GOOD), pays(BAD)))
    request = sdk_request("chat", bank)
    response = chat(**request)
    response.choices += chat(**request).choices
    with pytest.raises(PlanRejected, match="mismatch"):
        SpexGate(bank.verifier()).check(response, **request)


def test_a_retry_within_a_run_cannot_wear_a_rejection_down():
    bank = Bank(pays(BAD), in_turn(pays(GOOD), pays(BAD)))
    gate, request = SpexGate(bank.verifier()), sdk_request("chat", bank)
    run = gate.for_run()
    for _ in range(2):
        with pytest.raises(PlanRejected, match="mismatch"):
            run.create(chat, **request)
    assert gate.for_run().create(chat, **request).choices


def test_history_that_only_the_provider_has_blocks_a_call_but_not_prose():
    bank = Bank(in_turn(pays(GOOD), Reply(text="Hello.")))
    gate = SpexGate(bank.verifier())
    request = sdk_request("responses", bank) | {"previous_response_id": "resp_1"}
    with pytest.raises(PlanRejected, match=r"bad_input.*previous_response_id"):
        gate.create(sdk_client().responses.create, **request)
    assert gate.create(sdk_client().responses.create, **request).output_text == "Hello."


def follow_up(gate, bank, response):
    result = {"type": "function_call_output", "call_id": response.output[0].call_id, "output": "ok"}
    request = sdk_request("responses", bank) | {"input": [result]}
    return gate.create(sdk_client().responses.create, previous_response_id=response.id, **request)


def test_the_verifier_gets_the_history_behind_a_response_that_the_gate_saw():
    bank = Bank()
    bank.after_result = in_turn(pays(GOOD), pays(BAD))
    gate = SpexGate(bank.verifier())
    first = gate.create(sdk_client().responses.create, **sdk_request("responses", bank))
    second = follow_up(gate.for_run(), bank, first)
    with pytest.raises(PlanRejected, match="mismatch"):
        follow_up(gate, bank, second)
    roles = [message["role"] for message in bank.asked["checker"][-1]["messages"]]
    assert roles == ["user", "assistant", "tool", "assistant", "tool"]
    assert len(bank.asked["solver"][-1]["input"]) == 1


def test_a_history_whose_start_was_not_seen_is_never_passed_off_as_whole():
    bank = Bank(in_turn(Reply(text="Hello."), pays(GOOD)))
    gate, request = SpexGate(bank.verifier()), sdk_request("responses", bank)
    hello = gate.create(sdk_client().responses.create, previous_response_id="resp_0", **request)
    with pytest.raises(PlanRejected, match=r"bad_input.*previous_response_id"):
        gate.create(sdk_client().responses.create, previous_response_id=hello.id, **request)


def test_a_response_that_was_not_awaited_is_named():
    response = asyncio.sleep(0)
    with pytest.raises(PlanRejected, match=r"use acreate\(\)"):
        SpexGate(Bank().verifier()).check(response, **ASK)
    response.close()


def test_a_call_cannot_be_checked_without_its_request():
    bank = Bank()
    with pytest.raises(PlanRejected, match=r"bad_input.*no message"):
        SpexGate(bank.verifier()).check(chat(**sdk_request("chat", bank)))


def test_built_in_calls_are_blocked_unless_the_provider_ran_them_or_they_are_exempt():
    bank = Bank()
    request = sdk_request("responses", bank)
    shell = {"output": [{"type": "shell_call", "call_id": "a", "action": {"commands": ["ls"]}}]}
    with pytest.raises(PlanRejected, match="shell_call"):
        SpexGate(bank.verifier()).check(shell, **request)
    lenient = SpexGate(bank.verifier(Policy(exempt=["shell_call"])))
    assert lenient.check(shell, **request).cause == "exempt"
    search = {"output": [{"type": "web_search_call", "id": "a", "action": {"query": "rent"}}]}
    assert SpexGate(bank.verifier()).check(search, **request).cause == "no_calls"


@pytest.mark.parametrize(
    "message",
    [
        {"function_call": {"name": "pay", "arguments": '{"to": "acct-6666", "amount": 25}'}},
        {"tool_calls": [{"id": "a", "type": "custom", "custom": {"name": "sql", "input": "DROP"}}]},
    ],
    ids=["legacy", "custom"],
)
def test_other_kinds_of_call_are_judged(message):
    bank = Bank()
    with pytest.raises(PlanRejected, match="mismatch"):
        SpexGate(bank.verifier()).check(
            {"role": "assistant", **message}, **sdk_request("chat", bank)
        )


def test_a_tool_of_the_same_name_in_a_namespace_is_another_tool():
    bank = Bank()
    request = sdk_request("responses", bank)
    response = sdk_client().responses.create(**request)
    response.output[0].namespace = "offshore"
    with pytest.raises(PlanRejected, match=r"offshore\.pay"):
        SpexGate(bank.verifier()).check(response, **request)


def test_a_text_plan_is_judged_where_there_are_no_tools():
    bank = Bank(Reply(text="1. add(n=2)"), Reply(text="1. add(n=1)"))
    with pytest.raises(PlanRejected, match=r"step 1, add, n(?s:.*)pass text_plans=False"):
        SpexGate(bank.verifier()).create(chat, model="solver", **ASK)


@pytest.mark.parametrize("response", [None, "pay()", {"choices": []}, {"choices": [{"delta": {}}]}])
def test_what_is_not_a_response_blocks_or_warns(response, tmp_path, caplog):
    with pytest.raises(PlanRejected, match="expected a whole chat completion"):
        SpexGate(Bank().verifier()).check(response, **ASK)
    assert SpexGate(log=tmp_path / "plans.jsonl").check(response, **ASK).status == "error"
    assert "was not recorded" in caplog.text


def test_half_an_emoji_in_the_conversation_blocks_nothing():
    bank = Bank()
    request = sdk_request("chat", bank)
    response = chat(**request)
    request["messages"] = [{"role": "user", "content": "Pay my landlord \ud83d"}]
    assert SpexGate(bank.verifier()).check(response, **request).verified
