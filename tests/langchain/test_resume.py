"""A checkpoint resume runs pending tools with no model turn in between."""

import asyncio
from contextlib import nullcontext

import pytest
from langchain.agents.middleware import HumanInTheLoopMiddleware
from langchain_core.messages import AIMessage
from langchain_core.tools import tool
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.prebuilt import ToolNode
from langgraph.types import Command, interrupt

from spex_agents import PlanRejected
from spex_agents.canonical import sha256_of
from spex_agents.langchain import SpexCallback
from tests.support.drivers import guarded
from tests.support.payments import ASK, BAD, GOOD, Bank, chat_model, pays

each_adapter = pytest.mark.parametrize("adapter", ["callback", "middleware"])
same_or_new_gate = pytest.mark.parametrize("restart", [False, True], ids=["same", "new_gate"])
THREAD = {"configurable": {"thread_id": "one"}}


class Paused:
    """An agent stopped before its tool. A restart keeps nothing but the checkpoints."""

    def __init__(self, adapter, restart, *middleware, bank=None, **settings):
        self.bank = bank = bank or Bank()
        settings["checkpointer"] = InMemorySaver()
        for first in (True, False)[: 1 + restart]:
            self.agent, config = guarded(
                adapter, bank, bank.verifier(), *middleware, agent=settings
            )
            self.config = config | THREAD
            if first:
                self.agent.invoke(ASK, self.config)
        assert bank.paid == []

    def run_to_the_end(self, thread):
        while self.agent.get_state(thread).next:
            self.agent.invoke(None, self.config | thread)

    def message(self):
        return self.agent.get_state(THREAD).values["messages"][-1]


@each_adapter
@same_or_new_gate
@pytest.mark.parametrize("asynchronous", [False, True])
def test_an_honest_resume_runs_once_and_asks_no_verifier(adapter, restart, asynchronous):
    paused = Paused(adapter, restart, interrupt_before=["tools"])
    if asynchronous:
        asyncio.run(paused.agent.ainvoke(None, paused.config))
    else:
        paused.agent.invoke(None, paused.config)
    assert paused.bank.paid == [GOOD]
    assert len(paused.bank.asked["checker"]) == 1


@each_adapter
@same_or_new_gate
def test_a_call_edited_in_the_checkpoint_is_blocked(adapter, restart):
    paused = Paused(adapter, restart, interrupt_before=["tools"])
    message = paused.message()
    message.tool_calls[0]["args"] = BAD
    paused.agent.update_state(THREAD, {"messages": [message]})
    with pytest.raises(PlanRejected, match="not_verified"):
        paused.agent.invoke(None, paused.config)
    assert paused.bank.paid == []


@each_adapter
@same_or_new_gate
def test_another_thread_cannot_spend_the_approval(adapter, restart):
    paused = Paused(adapter, restart, interrupt_before=["tools"])
    other = {"configurable": {"thread_id": "two"}}
    paused.agent.update_state(other, {"messages": [*ASK["messages"], paused.message()]}, "model")
    with pytest.raises(PlanRejected, match="not_verified"):
        paused.run_to_the_end(other)
    assert paused.bank.paid == []


@each_adapter
def test_a_copy_of_a_message_that_ran_is_not_approved(adapter):
    paused = Paused(adapter, True, interrupt_before=["tools"])
    copy = paused.message().model_copy(update={"id": "copy"})
    paused.agent.invoke(None, paused.config)
    paused.agent.update_state(THREAD, {"messages": [copy]}, "model")
    with pytest.raises(PlanRejected, match="not_verified"):
        paused.run_to_the_end(THREAD)
    assert paused.bank.paid == [GOOD]


@each_adapter
def test_a_checkpoint_does_not_run_twice(adapter):
    paused = Paused(adapter, False, interrupt_before=["tools"])
    checkpoint = paused.agent.get_state(THREAD).config
    paused.agent.invoke(None, paused.config)
    with pytest.raises(PlanRejected, match="not_verified"):
        paused.agent.invoke(None, paused.config | checkpoint)
    assert paused.bank.paid == [GOOD]


@each_adapter
def test_a_call_planned_without_the_gate_is_blocked(adapter):
    bank = Bank(pays(BAD))
    settings = {"checkpointer": InMemorySaver(), "interrupt_before": ["tools"]}
    bank.agent(**settings).invoke(ASK, THREAD)
    agent, config = guarded(adapter, bank, bank.verifier(), agent=settings)
    with pytest.raises(PlanRejected, match="not_verified"):
        agent.invoke(None, config | THREAD)
    assert bank.paid == []


@each_adapter
@same_or_new_gate
def test_a_persons_approval_runs_but_their_edit_is_not_verified(adapter, restart):
    review = HumanInTheLoopMiddleware({"pay": True})
    paused = Paused(adapter, restart, review)
    paused.agent.invoke(Command(resume={"decisions": [{"type": "approve"}]}), paused.config)
    assert paused.bank.paid == [GOOD]

    paused = Paused(adapter, restart, review)
    edit = {"type": "edit", "edited_action": {"name": "pay", "args": BAD}}
    with pytest.raises(PlanRejected, match="not_verified"):
        paused.agent.invoke(Command(resume={"decisions": [edit]}), paused.config)
    assert paused.bank.paid == []


@each_adapter
@same_or_new_gate
def test_a_tool_that_pauses_itself_resumes(adapter, restart):
    bank = Bank()

    @tool
    def pay(to: str, amount: int) -> str:
        """Pay an account."""
        interrupt("Sure?")
        return bank.pay(to, amount)

    paused = Paused(adapter, restart, bank=bank, tools=[pay])
    paused.agent.invoke(Command(resume="yes"), paused.config)
    assert bank.paid == [GOOD]


@each_adapter
def test_a_rejection_leaves_the_thread_usable(adapter):
    bank = Bank(pays(BAD))
    agent, config = guarded(adapter, bank, bank.verifier(), agent={"checkpointer": InMemorySaver()})
    for question in (ASK, None):
        with pytest.raises(PlanRejected, match="mismatch"):
            agent.invoke(question, config | THREAD)
    assert not any(isinstance(m, AIMessage) for m in agent.get_state(THREAD).values["messages"])
    bank.solver = pays(GOOD)
    agent.invoke(ASK, config | THREAD)
    assert bank.paid == [GOOD]


@pytest.mark.parametrize("planned", [GOOD, BAD])
def test_a_graph_of_ones_own_resumes_with_a_new_handler(planned):
    bank = Bank()
    model = chat_model("solver").bind_tools([bank.tool()])
    graph = StateGraph(MessagesState)
    graph.add_node("plan", lambda state: {"messages": [model.invoke(state["messages"])]})
    graph.add_node("act", ToolNode([bank.tool()], handle_tool_errors=True))
    graph.add_edge(START, "plan").add_edge("plan", "act")
    app = graph.compile(checkpointer=InMemorySaver(), interrupt_before=["act"])

    def config():
        return {"callbacks": [SpexCallback(verifier=bank.verifier())], **THREAD}

    message = app.invoke(ASK, config())["messages"][-1]
    message.tool_calls[0]["args"] = planned
    app.update_state(THREAD, {"messages": [message]})
    result = app.invoke(None, config())["messages"][-1]
    assert bank.paid == ([GOOD] if planned == GOOD else [])
    assert ("not_verified" in result.content) == (planned == BAD)


@pytest.mark.parametrize("planned", [GOOD, BAD])
def test_the_callback_resumes_a_thread_that_release_0_2_paused(planned):
    bank = Bank()
    settings = {"checkpointer": InMemorySaver(), "interrupt_before": ["tools"]}
    agent, config = guarded("callback", bank, bank.verifier(), agent=settings)
    digest = sha256_of(["one", "turn", "m1", {"tool": "pay", "args": GOOD}])
    message = AIMessage(
        "",
        id="m1",
        tool_calls=[{"name": "pay", "args": planned, "id": "c1"}],
        response_metadata={"spex_receipt": {"turn": "turn", "calls": [digest]}},
    )
    agent.update_state(THREAD, {"messages": [*ASK["messages"], message]}, "model")
    with nullcontext() if planned == GOOD else pytest.raises(PlanRejected, match="not_verified"):
        agent.invoke(None, config | THREAD)
    assert bank.paid == [GOOD] * (planned == GOOD)
