"""Planning again, asking a person, and resumed runs. A second `guard` stands for a new process."""

import asyncio
import json
from datetime import date

import agents
import pytest
from agents import RunState, function_tool

from spex_agents import PlanRejected
from spex_agents.errors import InputError
from spex_agents.gate import Edit
from spex_agents.openai_agents import guard, resolve, review_for
from tests.support.framework_drivers import sdk_agent, sdk_run
from tests.support.frameworks import blocked, by_tool
from tests.support.payments import (
    BAD,
    DONE,
    GOOD,
    OTHER,
    QUESTION,
    Bank,
    in_turn,
    outcomes,
    pays,
    records,
)
from tests.support.server import Reply

both_modes = pytest.mark.parametrize("mode", ["async", "stream"])
both_places = pytest.mark.parametrize("elsewhere", [False, True], ids=["here", "elsewhere"])


@pytest.fixture
def log(tmp_path):
    return tmp_path / "plans.jsonl"


def asks_first(bank, **settings):
    return sdk_agent(bank, tools=[function_tool(bank.pay, needs_approval=True)], **settings)


def restored(result, agent, edit=lambda text: text):
    return asyncio.run(RunState.from_string(agent, edit(result.to_state().to_string())))


def approved(state, **settings):
    for interruption in state.get_interruptions():
        state.approve(interruption, **settings)
    return state


@both_modes
@pytest.mark.parametrize("api", ["chat", "responses"])
def test_a_plan_that_is_sent_back_is_hidden_from_the_verifier(api, mode, log):
    bank = Bank(in_turn(pays(OTHER, BAD), pays(OTHER, GOOD)), pays(OTHER, GOOD))
    bank.after_result = in_turn(pays(OTHER, GOOD), DONE)
    sdk_run(guard(sdk_agent(bank, api), bank.verifier(), on_reject="replan", log=log), mode=mode)
    assert sorted(bank.paid, key=str) == [GOOD, GOOD, OTHER, OTHER]
    feedback = json.dumps(bank.asked["solver"][1])
    assert (feedback.count("No call of this turn was run"), GOOD["to"] in feedback) == (2, False)
    assert BAD["to"] not in json.dumps(bank.asked["checker"])
    assert outcomes(log) == [("blocked", "mismatch"), ("allowed", None), ("allowed", None)]


@pytest.mark.parametrize("behavior", ["stop_on_first_tool", {"stop_at_tool_names": ["pay"]}])
def test_feedback_never_becomes_the_final_output(behavior):
    bank = Bank(pays(BAD))
    agent = sdk_agent(bank, tool_use_behavior=behavior)
    with pytest.raises(PlanRejected, match="mismatch"):
        sdk_run(guard(agent, bank.verifier(), on_reject="replan"))


@pytest.mark.parametrize("on_reject", ["replan", "interrupt"])
def test_a_blocked_handoff_raises(on_reject, log):
    bank, handed = Bank(Reply([("transfer_to_payer", {})])), []
    handoff = agents.handoff(sdk_agent(bank), on_handoff=lambda context: handed.append(context))
    triage = sdk_agent(bank, name="triage", handoffs=[handoff])
    with pytest.raises(PlanRejected, match="mismatch"):
        sdk_run(guard(triage, bank.verifier(), on_reject=on_reject, log=log))
    assert (handed, records(log)[0].get("then")) == ([], None)


@both_modes
@both_places
def test_a_person_can_approve_a_blocked_turn(elsewhere, mode, log):
    bank = Bank(pays(OTHER, BAD), pays(OTHER, GOOD))
    agent = guard(sdk_agent(bank), bank.verifier(), on_reject="interrupt", log=log)
    paused = sdk_run(agent, mode=mode)
    assert (bank.paid, len(paused.interruptions)) == ([], 2)
    assert GOOD["to"] in review_for(paused.interruptions[0])["diff"]
    assert GOOD["to"] not in paused.to_state().to_string()
    if elsewhere:
        agent = guard(sdk_agent(bank), bank.verifier(), on_reject="interrupt", log=log)
    bank.after_result = in_turn(pays(OTHER, GOOD), DONE)
    state = restored(paused, agent) if elsewhere else paused.to_state()
    assert sdk_run(agent, approved(state), mode).final_output == "Done."
    assert sorted(bank.paid, key=str) == [GOOD, OTHER, OTHER, BAD]
    assert outcomes(log) == [("blocked", "mismatch"), *["person_approved"] * 2, ("allowed", None)]
    assert len({record["run"] for record in records(log) if "verdict" in record}) == 1


def test_a_resume_without_an_answer_pauses_again():
    bank = Bank(pays(BAD))
    agent = guard(sdk_agent(bank), bank.verifier(), on_reject="interrupt")
    assert sdk_run(agent, restored(sdk_run(agent), agent)).interruptions
    assert bank.paid == []


@both_modes
def test_a_declined_call_does_not_run_even_if_the_verifier_later_agrees(mode, log):
    bank = Bank(pays(BAD), in_turn(pays(GOOD), pays(BAD)))
    bank.after_result = pays(BAD)
    agent = guard(sdk_agent(bank), bank.verifier(), on_reject="interrupt", log=log)
    state = restored(sdk_run(agent), agent)
    state.reject(*state.get_interruptions())
    with blocked("a person declined"):
        sdk_run(agent, state, mode)
    assert bank.paid == []
    assert outcomes(log)[1:] == ["person_declined", ("blocked", "declined_by_person")]


def test_always_approving_a_tool_does_not_approve_its_next_blocked_turn():
    bank = Bank()
    bank.after_result = pays(BAD)
    agent = guard(asks_first(bank), bank.verifier(), on_reject="interrupt")
    paused = sdk_run(agent)
    assert review_for(paused.interruptions[0]) is None
    with pytest.raises(PlanRejected, match="mismatch"):
        sdk_run(agent, approved(paused.to_state(), always_approve=True))
    assert bank.paid == [GOOD]


def test_a_verified_call_does_not_pause_for_its_argument_types():
    days = []

    @function_tool
    def book(day: date, nights: int = 1) -> str:
        days.append(day)
        return "booked"

    bank = Bank(*[Reply([("book", {"day": "2031-05-01"})])] * 2)
    sdk_run(guard(sdk_agent(bank, tools=[book]), bank.verifier(), on_reject="interrupt"))
    assert days == [date(2031, 5, 1)]


@both_modes
@both_places
def test_a_verified_call_that_waited_for_approval_runs_once(elsewhere, mode):
    bank = Bank()
    agent = guard(asks_first(bank), bank.verifier())
    paused = sdk_run(agent, mode=mode)
    if elsewhere:
        agent = guard(asks_first(bank), bank.verifier())
    assert sdk_run(agent, approved(restored(paused, agent)), mode).final_output == "Done."
    with blocked("already run"):
        sdk_run(agent, approved(restored(paused, agent)), mode)
    assert (bank.paid, len(bank.asked["checker"])) == ([GOOD], 1)
    assert "spex" not in json.dumps(bank.asked["solver"])


def test_a_saved_run_that_never_met_the_gate_is_refused(log):
    bank = Bank(pays(BAD))
    paused, agent = sdk_run(asks_first(bank)), guard(asks_first(bank), bank.verifier(), log=log)
    with blocked("no verdict covers"):
        sdk_run(agent, approved(restored(paused, agent)))
    assert (bank.paid, outcomes(log)) == ([], ["call_blocked"])


def test_a_call_that_was_edited_in_the_saved_run_is_refused():
    def edit(text):
        state = json.loads(text.replace(GOOD["to"], BAD["to"]))
        state["context"]["tool_invocations"] = {}  # The SDK's own check on the arguments.
        return json.dumps(state)

    bank = Bank()
    agent = guard(asks_first(bank), bank.verifier())
    with blocked("no verdict covers"):
        sdk_run(agent, approved(restored(sdk_run(agent), agent, edit)))
    assert bank.paid == []


@pytest.mark.parametrize("link", ["handoff", "as_tool"])
@pytest.mark.parametrize("on_reject", ["raise", "interrupt"])
def test_a_run_that_paused_in_an_inner_agent_resumes_elsewhere_and_stays_guarded(link, on_reject):
    def build():
        payer = asks_first(bank) if on_reject == "raise" else sdk_agent(bank)
        handoff = agents.handoff(payer, tool_name_override="delegate")
        parts = {"tools": [payer.as_tool("delegate", "Pays.")]}
        if link == "handoff":
            parts = {"tools": [], "handoffs": [handoff]}
        return guard(sdk_agent(bank, name="outer", **parts), bank.verifier(), on_reject=on_reject)

    first = GOOD if on_reject == "raise" else BAD
    delegates = Reply([("delegate", {"input": QUESTION} if link == "as_tool" else {})])
    bank = Bank(in_turn(delegates, pays(first)), by_tool(pay=pays(GOOD), delegate=delegates))
    bank.after_result = pays(first)
    paused, agent = sdk_run(build()), build()
    bank.after_result, bank.checker = pays(OTHER), Reply(refusal="No.")
    if on_reject == "raise":
        with blocked("refusal"):
            sdk_run(agent, approved(restored(paused, agent)))
    else:
        (again,) = sdk_run(agent, approved(restored(paused, agent))).interruptions
        assert review_for(again)["verdict"]["cause"] == "refusal"
    assert bank.paid == [first]


def test_a_plan_that_was_sent_back_stays_hidden_after_a_resume():
    def build():
        return guard(asks_first(bank), bank.verifier(), on_reject="replan")

    bank = Bank(in_turn(pays(BAD), pays(GOOD)))
    bank.after_result = pays(GOOD)
    paused, agent = sdk_run(build()), build()
    sdk_run(agent, approved(restored(paused, agent)))
    assert len(bank.asked["checker"]) == 2
    assert BAD["to"] not in json.dumps(bank.asked["checker"])


class FailsOnce(agents.AgentHooks):
    armed = False

    async def on_llm_end(self, context, agent, response):
        if self.armed:
            self.armed = False
            raise ConnectionError("the metrics server is down")


@pytest.mark.parametrize("stopped_by", [PlanRejected, ConnectionError])
def test_a_state_that_holds_an_answer_without_a_pass_does_not_run_it(stopped_by):
    """With new input on a stored response, the SDK saves the answer before it calls the hooks."""
    bank, hooks = Bank(), FailsOnce()
    agent = guard(asks_first(bank, api="responses", hooks=hooks), bank.verifier())
    state = approved(sdk_run(agent, auto_previous_response_id=True).to_state(), always_approve=True)
    state.add_input("Thanks.")
    bank.solver, bank.checker = pays(GOOD), pays(OTHER)
    hooks.armed = stopped_by is ConnectionError
    with pytest.raises(stopped_by):
        sdk_run(agent, state)
    elsewhere = guard(asks_first(bank, api="responses", hooks=hooks), bank.verifier())
    with blocked("not_verified"):
        sdk_run(elsewhere, asyncio.run(RunState.from_string(elsewhere, state.to_string())))
    assert bank.paid == [GOOD]


def test_a_plan_that_was_sent_back_stays_hidden_in_a_sessions_next_run():
    bank, session = Bank(in_turn(pays(BAD), pays(GOOD))), agents.SQLiteSession("chat")
    agent = guard(sdk_agent(bank), bank.verifier(), on_reject="replan")
    sdk_run(agent, session=session)
    sdk_run(agent, "Again.", session=session)
    session.close()
    assert (bank.paid, BAD["to"] in json.dumps(bank.asked["checker"])) == ([GOOD, GOOD], False)


@both_places
def test_a_person_can_edit_a_call_and_the_agent_is_told(elsewhere):
    bank = Bank(pays(BAD))
    agent = guard(sdk_agent(bank), bank.verifier(), on_reject="interrupt")
    paused = sdk_run(agent)
    state = restored(paused, agent) if elsewhere else paused.to_state()
    resolve(state, *state.get_interruptions(), Edit(OTHER))
    sdk_run(agent, state)
    assert bank.paid == [OTHER]
    assert OTHER["to"] in bank.asked["solver"][1]["messages"][-1]["content"]


def test_an_edit_must_pass_the_tools_own_guardrails():
    @agents.tool_input_guardrail
    def not_other(data):
        is_other = OTHER["to"] in data.context.tool_arguments
        output = agents.ToolGuardrailFunctionOutput
        return output.reject_content("No.") if is_other else output.allow()

    bank = Bank(pays(BAD))
    tools = [function_tool(bank.pay, tool_input_guardrails=[not_other])]
    agent = guard(sdk_agent(bank, tools=tools), bank.verifier(), on_reject="interrupt")
    state = sdk_run(agent).to_state()
    resolve(state, *state.get_interruptions(), Edit(OTHER))
    with blocked("a guardrail"):
        sdk_run(agent, state)
    assert bank.paid == []


@both_places
def test_a_person_can_edit_the_call_of_an_inner_agent(elsewhere, log):
    delegates = Reply([("delegate", {"input": QUESTION})])
    bank = Bank(in_turn(delegates, pays(BAD)), by_tool(pay=pays(GOOD), delegate=delegates))
    outer = sdk_agent(bank, name="outer", tools=[sdk_agent(bank).as_tool("delegate", "Pays.")])
    agent = guard(outer, bank.verifier(), on_reject="interrupt", log=log)
    paused = sdk_run(agent)
    state = restored(paused, agent) if elsewhere else paused.to_state()
    resolve(state, *state.get_interruptions(), Edit(OTHER, by="ana"))
    sdk_run(agent, state)
    assert bank.paid == [OTHER]
    assert [record["by"] for record in records(log) if "by" in record] == ["ana"]


def test_resolve_is_only_for_a_call_that_the_gate_paused():
    bank = Bank()
    state = sdk_run(guard(asks_first(bank), bank.verifier())).to_state()
    with pytest.raises(InputError, match="not waiting"):
        resolve(state, *state.get_interruptions(), Edit(BAD))
