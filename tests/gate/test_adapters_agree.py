"""Stories that need a framework's own means, and must end alike under every adapter."""

import asyncio
import json
from contextlib import nullcontext

import agents
import pydantic_ai
import pytest
from langchain.agents.middleware import HumanInTheLoopMiddleware
from langchain_anthropic import ChatAnthropic
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command

from spex_agents import Policy
from spex_agents.canonical import sha256_of
from spex_agents.gate import Approve, Decline
from spex_agents.openai_agents import guard, resolve
from spex_agents.pydantic_ai import SpexCapability
from tests.support.drivers import MODES, guarded
from tests.support.framework_drivers import pydantic_agent, pydantic_run, sdk_agent, sdk_run
from tests.support.frameworks import blocked, broken_off, by_tool
from tests.support.payments import BAD, DONE, GOOD, OTHER, Bank, chat_model, in_turn, pays
from tests.support.server import Reply

FROM_THE_USER = Policy(exact=True, exempt=["delegate"], origins={"pay": {"to": ["user"]}})
TASK = "Pay acct-1001 now."
RESPELT = {"to": "ACCT-6666", "amount": 25.0}
PROMPTS = pytest.mark.parametrize("prompt", [TASK, "Pay him."])


def from_saved(agent, text):
    return asyncio.run(agents.RunState.from_string(agent, text))


@pytest.mark.parametrize("adapter", ["callback", "middleware"])
@pytest.mark.parametrize("api", ["chat", "responses", "anthropic"])
@pytest.mark.parametrize("is_whole", [True, False])
def test_a_langchain_stream_that_broke_off_after_a_whole_call_is_blocked(adapter, api, is_whole):
    bank = Bank(pays(GOOD) if is_whole else pays(GOOD, edit=broken_off))
    model = chat_model("solver", use_responses_api=api == "responses")
    if api == "anthropic":
        model = ChatAnthropic(model="solver", base_url=bank.url.removesuffix("/v1"), api_key="x")
    with nullcontext() if is_whole else blocked("cut off"):
        MODES["stream"](*guarded(adapter, bank, bank.verifier(), agent={"model": model}))
    assert bank.paid == [GOOD] * is_whole


@pytest.mark.parametrize("adapter", ["callback", "middleware"])
@PROMPTS
def test_a_resumed_graph_tells_an_inner_agent_the_users_words(adapter, prompt):
    bank = Bank(by_tool(pay=pays(GOOD), delegate=Reply([("delegate", {"task": TASK})])))

    def delegate(task: str) -> str:
        """Hand a task on."""
        return bank.agent().invoke({"messages": [("user", task)]})["messages"][-1].text

    def invoke(given):
        pause = HumanInTheLoopMiddleware({"delegate": True})
        agent, config = guarded(adapter, bank, bank.verifier(FROM_THE_USER), pause, agent=settings)
        agent.invoke(given, config | {"configurable": {"thread_id": "one"}})

    settings = {"tools": [delegate], "checkpointer": InMemorySaver()}
    invoke({"messages": [("user", prompt)]})
    with nullcontext() if prompt == TASK else blocked("wrong_origin"):
        invoke(Command(resume={"decisions": [{"type": "approve"}]}))
    assert bank.paid == [GOOD] * (prompt == TASK)


@PROMPTS
def test_a_custom_tool_of_the_agents_sdk_tells_an_inner_agent_the_users_words(prompt):
    call = {
        "type": "custom_tool_call",
        "id": "c",
        "call_id": "c",
        "name": "delegate",
        "input": TASK,
    }
    hands_on = Reply(text="", edit=lambda response: response | {"output": [call]})
    bank = Bank(in_turn(hands_on, pays(GOOD), DONE))
    verifier = bank.verifier(FROM_THE_USER)

    async def delegate(context, task):
        return (await agents.Runner.run(guard(sdk_agent(bank), verifier), task)).final_output

    tool = agents.CustomTool("delegate", "Hand a task on.", delegate)
    sdk_run(guard(sdk_agent(bank, "responses", tools=[tool]), verifier), prompt)
    assert bank.paid == [GOOD] * (prompt == TASK)


def test_the_agents_sdk_starts_a_call_again_only_if_it_failed():
    bank, failures = Bank(), [OSError("the bank is down")]

    @agents.function_tool(failure_error_function=None, needs_approval=True)
    def pay(to: str, amount: int) -> str:
        if failures:
            raise failures.pop()
        return bank.pay(to, amount)

    agent = guard(sdk_agent(bank, tools=[pay]), bank.verifier())
    state = sdk_run(agent).to_state()
    state.approve(*state.get_interruptions())
    saved = state.to_string()
    for ending in (pytest.raises(agents.UserError), nullcontext(), blocked("already run")):
        with ending:
            sdk_run(agent, from_saved(agent, saved))
    assert bank.paid == [GOOD]


@pytest.mark.parametrize("prompt", [None, "Pay it after all."])
def test_pydantic_ai_keeps_a_decline_across_an_outage_until_the_user_speaks(prompt):
    bank = Bank(pays(BAD), in_turn(pays(GOOD), pays(BAD)))
    bank.after_result = in_turn(Reply(status=500), *([] if prompt else [pays(BAD)]), DONE)
    spex = SpexCapability(bank.verifier(), on_reject="interrupt")
    agent = pydantic_agent(bank, spex, output_type=[str, pydantic_ai.DeferredToolRequests])
    paused = pydantic_run(agent)
    answers = paused.output.build_results(
        approvals={paused.output.approvals[0].tool_call_id: False}
    )
    with pydantic_ai.capture_run_messages() as history, pytest.raises(pydantic_ai.ModelHTTPError):
        pydantic_run(
            agent, None, message_history=paused.all_messages(), deferred_tool_results=answers
        )
    with nullcontext() if prompt else blocked("declined"):
        pydantic_run(agent, prompt, message_history=history)
    assert bank.paid == [BAD] * bool(prompt)


def paused_by_release_0_2(bank, declined=()):
    """A turn of two calls, with the permit that that release saved beside each."""
    tools = [agents.function_tool(bank.pay, needs_approval=True)]
    result = sdk_run(sdk_agent(bank, tools=tools))
    digests = [sha256_of(["pay", payment]) for payment in (OTHER, BAD)]
    run = {"id": "run", "replans": 0, "had_block": True, "had_rejection": True, "sent_back": []}
    run["declined"] = [sha256_of(["pay", payment]) for payment in declined]
    permit = {"turn": "t", "status": "paused", "calls": digests, "built_in_calls": 0, "run": run}
    for key in (*digests, "last"):
        entry = agents.ToolApprovalItem(result.last_agent, {}, f"spex_permit_{key}")
        result.context_wrapper.reject_tool(
            entry, always_reject=True, rejection_message=json.dumps(permit)
        )
    agent = guard(sdk_agent(bank), bank.verifier(), on_reject="interrupt")
    return agent, from_saved(agent, result.to_state().to_string())


@pytest.mark.parametrize("through_the_gate", [False, True])
def test_each_call_of_a_turn_that_release_0_2_paused_gets_its_own_decision(through_the_gate):
    bank = Bank(pays(OTHER, BAD), pays(RESPELT))
    bank.after_result = in_turn(pays(RESPELT), DONE)
    agent, state = paused_by_release_0_2(bank)
    first, second = state.get_interruptions()
    if through_the_gate:
        resolve(state, first, Approve())
        resolve(state, second, Decline())
    else:
        state.approve(first)
        state.reject(second)
    with blocked("declined"):
        sdk_run(agent, state)
    assert bank.paid == [OTHER]


def test_what_was_declined_under_release_0_2_stays_blocked_in_any_spelling():
    bank = Bank(pays(OTHER, BAD), pays(RESPELT))
    bank.after_result = in_turn(pays(RESPELT), DONE)
    agent, state = paused_by_release_0_2(bank, declined=[BAD])
    for call in state.get_interruptions():
        state.approve(call)  # A person may change their mind, but the agent may not.
    with blocked("declined"):
        sdk_run(agent, state)
    assert len(bank.paid) == 2
