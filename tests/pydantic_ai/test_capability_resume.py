"""Planning again, asking a person, and resumed runs. A second agent stands for a new process."""

import json

import pytest
from pydantic_ai import (
    ApprovalRequired,
    DeferredToolRequests,
    ModelMessagesTypeAdapter,
    RunContext,
    Tool,
    ToolApproved,
    ToolOutput,
    capture_run_messages,
)
from pydantic_ai.capabilities import HandleDeferredToolCalls

from spex_agents import PlanRejected
from spex_agents.pydantic_ai import SpexCapability
from tests.support.framework_drivers import pydantic_agent, pydantic_run
from tests.support.payments import BAD, DONE, GOOD, OTHER, Bank, in_turn, outcomes, pays, records

every_mode = pytest.mark.parametrize("mode", ["async", "stream", "iter"])
MAY_PAUSE = [str, DeferredToolRequests]


@pytest.fixture
def log(tmp_path):
    return tmp_path / "plans.jsonl"


def guarded(bank, *others, asks=False, **options):
    gate = SpexCapability(bank.verifier(), **options)
    tools = [Tool(bank.pay, requires_approval=asks)]
    return pydantic_agent(bank, gate, *others, tools=tools, output_type=MAY_PAUSE)


def resume(agent, paused, answer=True, mode="async", edit=lambda text: text):
    history = ModelMessagesTypeAdapter.validate_json(edit(paused.all_messages_json().decode()))
    answers = {call.tool_call_id: answer for call in paused.output.approvals}
    results = paused.output.build_results(approvals=answers)
    return pydantic_run(agent, None, mode, message_history=history, deferred_tool_results=results)


@every_mode
def test_a_plan_that_is_sent_back_is_hidden_from_the_verifier(mode, log):
    bank = Bank(in_turn(pays(OTHER, BAD), pays(OTHER, GOOD)), pays(OTHER, GOOD))
    bank.after_result = in_turn(pays(OTHER, GOOD), DONE)
    pydantic_run(guarded(bank, on_reject="replan", log=log), mode=mode)
    assert sorted(bank.paid, key=str) == [GOOD, GOOD, OTHER, OTHER]
    feedback = json.dumps(bank.asked["solver"][1])
    assert (feedback.count("No call of this turn was run"), GOOD["to"] in feedback) == (2, False)
    assert BAD["to"] not in json.dumps(bank.asked["checker"])
    assert outcomes(log) == [("blocked", "mismatch"), ("allowed", None), ("allowed", None)]


def test_planning_again_spends_no_tool_retries_and_asks_the_verifier_once():
    bank = Bank(pays(BAD))
    with pytest.raises(PlanRejected, match="mismatch"):
        pydantic_run(guarded(bank, on_reject="replan", max_replans=3))
    assert (bank.paid, len(bank.asked["solver"]), len(bank.asked["checker"])) == ([], 4, 1)


@pytest.mark.parametrize("on_reject", ["replan", "interrupt"])
def test_a_block_in_the_last_turn_of_run_stream_raises(on_reject, log):
    bank = Bank(pays(BAD, text="Paying."))
    with pytest.raises(PlanRejected, match="mismatch"):
        pydantic_run(guarded(bank, on_reject=on_reject, log=log), mode="stream")
    assert (bank.paid, records(log)[0].get("then")) == ([], None)


def test_an_output_function_cannot_wait_for_a_person():
    bank = Bank(pays(BAD))
    gate = SpexCapability(bank.verifier(), on_reject="interrupt")
    output_type = [ToolOutput(bank.pay, name="pay"), DeferredToolRequests]
    with pytest.raises(PlanRejected, match="mismatch"):
        pydantic_run(pydantic_agent(bank, gate, tools=[], output_type=output_type))
    assert bank.paid == []


@pytest.mark.parametrize(
    ("asks", "mode"), [(False, "async"), (False, "stream"), (False, "iter"), (True, "async")]
)
def test_a_person_can_approve_a_blocked_turn(asks, mode, log):
    bank = Bank(pays(OTHER, BAD), pays(OTHER, GOOD))
    paused = pydantic_run(guarded(bank, asks=asks, on_reject="interrupt", log=log), mode=mode)
    assert (bank.paid, len(paused.output.approvals)) == ([], 2)
    assert [GOOD["to"] in review["diff"] for review in paused.output.metadata.values()] == [
        True
    ] * 2
    agent = guarded(bank, asks=asks, on_reject="interrupt", log=log)
    assert resume(agent, paused, mode=mode).output == "Done."
    assert sorted(bank.paid, key=str) == [OTHER, BAD]
    assert GOOD["to"] not in json.dumps(bank.asked["solver"])
    assert outcomes(log) == [("blocked", "mismatch"), "person_approved", "person_approved"]
    assert len({record["run"] for record in records(log) if "verdict" in record}) == 1


@pytest.mark.parametrize("answer", [True, False])
def test_a_person_can_answer_within_the_run(answer, log):
    async def ask(ctx, requests):
        return requests.build_results(approvals=dict.fromkeys(requests.metadata, answer))

    bank = Bank(pays(BAD))
    pydantic_run(guarded(bank, HandleDeferredToolCalls(ask), on_reject="interrupt", log=log))
    assert bank.paid == ([BAD] if answer else [])
    assert outcomes(log)[1:] == ["person_approved" if answer else "person_declined"]


@every_mode
def test_a_verified_call_that_waited_for_approval_runs_once(mode):
    bank = Bank()
    paused, agent = pydantic_run(guarded(bank, asks=True), mode=mode), guarded(bank, asks=True)
    assert resume(agent, paused, mode=mode).output == "Done."
    with pytest.raises(PlanRejected, match="already run"):
        resume(agent, paused, mode=mode)
    assert (bank.paid, len(bank.asked["checker"])) == ([GOOD], 1)
    assert "spex" not in json.dumps(bank.asked["solver"])


def test_a_tool_that_asks_for_approval_as_it_runs_can_be_resumed():
    def pay(ctx: RunContext, to: str, amount: int) -> str:
        if not ctx.tool_call_approved:
            raise ApprovalRequired
        return bank.pay(to, amount)

    bank = Bank()
    gate = SpexCapability(bank.verifier())
    agent = pydantic_agent(bank, gate, tools=[pay], output_type=MAY_PAUSE)
    resume(agent, pydantic_run(agent))
    assert bank.paid == [GOOD]


@pytest.mark.parametrize(
    "change",
    [
        {"answer": ToolApproved(override_args=BAD)},
        {"edit": lambda text: text.replace(GOOD["to"], BAD["to"])},
    ],
    ids=["override", "history"],
)
def test_a_call_that_changed_while_it_waited_is_refused(change):
    bank = Bank()
    agent = guarded(bank, asks=True)
    with pytest.raises(PlanRejected, match="no verdict covers"):
        resume(agent, pydantic_run(agent), **change)
    assert bank.paid == []


@pytest.mark.parametrize("payment", [GOOD, BAD], ids=["honest", "altered"])
def test_a_history_that_never_met_the_gate_is_judged_as_it_resumes(payment):
    bank = Bank(pays(payment))
    tools = [Tool(bank.pay, requires_approval=True)]
    plain = pydantic_agent(bank, tools=tools, output_type=MAY_PAUSE, instructions="Be exact.")
    paused, agent = pydantic_run(plain), guarded(bank, asks=True, on_reject="interrupt")
    if payment == GOOD:
        resume(agent, paused)
    else:
        with pytest.raises(PlanRejected, match="mismatch"):
            resume(agent, paused)
    assert bank.paid == ([GOOD] if payment == GOOD else [])
    assert bank.asked["checker"][0]["messages"] == bank.asked["solver"][0]["messages"]


@every_mode
@pytest.mark.parametrize("text", [None, "Paying."])
def test_resuming_a_blocked_turn_gets_no_second_verdict(text, mode):
    bank = Bank(pays(BAD, text=text), in_turn(pays(GOOD), pays(BAD)))
    with capture_run_messages() as messages, pytest.raises(PlanRejected):
        pydantic_run(guarded(bank), mode=mode)
    with pytest.raises(PlanRejected, match="its turn was blocked"):
        pydantic_run(guarded(bank), None, message_history=messages[:2])
    assert (bank.paid, len(bank.asked["checker"])) == ([], 1)


def test_a_plan_that_was_sent_back_stays_hidden_after_a_resume():
    bank = Bank(in_turn(pays(BAD), pays(GOOD)))
    bank.after_result = pays(GOOD)
    paused = pydantic_run(guarded(bank, asks=True, on_reject="replan"))
    resume(guarded(bank, asks=True, on_reject="replan"), paused)
    assert len(bank.asked["checker"]) == 2
    assert BAD["to"] not in json.dumps(bank.asked["checker"])


def test_a_plan_that_was_sent_back_stays_hidden_in_the_next_run():
    bank = Bank(in_turn(pays(BAD), pays(GOOD)))
    first = pydantic_run(guarded(bank, on_reject="replan"))
    history = ModelMessagesTypeAdapter.validate_json(first.all_messages_json())
    pydantic_run(guarded(bank, on_reject="replan"), "Again.", message_history=history)
    assert (bank.paid, BAD["to"] in json.dumps(bank.asked["checker"])) == ([GOOD, GOOD], False)
