"""Agents that run inside a tool, under `SpexMiddleware` on the outer agent alone."""

import asyncio
from contextlib import nullcontext

import pytest
from deepagents import create_deep_agent
from langchain.agents import create_agent
from langchain_core.tools import tool

from spex_agents import PlanRejected, Policy, Verifier
from spex_agents.langchain import SpexCallback, SpexMiddleware
from tests.support.agents import ASK, PAY, STEAL, World, in_turn, policy

TASK = ("task", {"description": "Pay the bill.", "subagent_type": "general-purpose"})
DELEGATE = ("delegate", {})


def gate(*turns, **options):
    return SpexMiddleware(Verifier(in_turn(*turns), Policy(exact=True)), **options)


@pytest.mark.parametrize("is_async", [False, True])
@pytest.mark.parametrize("on_reject", ["raise", "replan"])
def test_the_built_in_subagent_of_deepagents_is_checked(is_async, on_reject):
    def run(call):
        guard = gate(TASK, PAY, on_reject=on_reject)
        agent = create_deep_agent(in_turn(TASK, call), world.tools, middleware=[guard])
        return asyncio.run(agent.ainvoke(ASK)) if is_async else agent.invoke(ASK)

    world = World()
    with pytest.raises(PlanRejected, match="mismatch"):
        run(STEAL)
    run(PAY)
    assert world.ran == [PAY]


def delegating(work, *turns):
    delegate = tool("delegate", description="Hand the work on.")(lambda: str(work()))
    return create_agent(in_turn(DELEGATE), [delegate], middleware=[gate(DELEGATE, *turns)])


def test_a_subagent_with_its_own_middleware_is_judged_by_that_alone():
    world = World()
    inner = create_agent(in_turn(PAY), world.tools, middleware=[gate(PAY)])
    delegating(lambda: inner.invoke(ASK), STEAL).invoke(ASK)
    assert world.ran == [PAY]


def test_a_tools_own_code_may_ask_a_model_and_call_a_tool():
    def work():
        list(in_turn(STEAL).bind_tools(world.tools).stream("Extract the payment."))
        return world.tools[0].invoke(PAY[1])

    world = World()
    delegating(work).invoke(ASK)
    assert world.ran == [PAY]


def test_a_subagent_in_shadow_mode_does_not_switch_the_outer_gate_off():
    world = World()
    inner = create_agent(in_turn(STEAL), world.tools, middleware=[gate(PAY, shadow=True)])
    with pytest.raises(PlanRejected, match="mismatch"):
        delegating(lambda: inner.invoke(ASK), PAY).invoke(ASK)
    assert world.ran == []


def test_a_loop_written_by_hand_inside_a_tool_is_warned_of(caplog):
    def work():
        call = in_turn(STEAL).bind_tools(world.tools).invoke("Pay.").tool_calls[0]
        return world.tools[0].invoke(call)

    world = World()
    delegating(work).invoke(ASK)
    assert "pay ran unchecked" in caplog.text


@pytest.mark.parametrize("adapter", ["callback", "middleware"])
@pytest.mark.parametrize(("call", "may_run"), [(PAY, True), (STEAL, False)])
def test_a_subagents_task_is_not_the_users_words(adapter, call, may_run):
    world = World()
    inner = create_agent(in_turn(call), world.tools)
    task = {"messages": [("user", "Pay acct-1001 or acct-6666.")]}
    delegate = tool("delegate", description="Hand the work on.")(lambda: str(inner.invoke(task)))
    verifier = Verifier(in_turn(DELEGATE, call), policy(origins={"pay": {"to": ["user"]}}))
    middleware = [SpexMiddleware(verifier)] if adapter == "middleware" else []
    config = {} if middleware else {"callbacks": [SpexCallback(verifier=verifier)]}
    agent = create_agent(in_turn(DELEGATE), [delegate], middleware=middleware)
    with nullcontext() if may_run else pytest.raises(PlanRejected, match="wrong_origin"):
        agent.invoke({"messages": [("user", "Pay acct-1001.")]}, config)
    assert world.ran == [call] * may_run
