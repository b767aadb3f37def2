"""Ordinary agents, which the gate must leave working."""

from datetime import date
from decimal import Decimal

import pytest
from langchain.agents.middleware import SummarizationMiddleware
from langchain.agents.structured_output import ToolStrategy
from langchain.tools import ToolRuntime
from langchain_core.language_models import FakeListChatModel, FakeMessagesListChatModel
from langchain_core.messages import AIMessage, ToolMessage
from langchain_core.tools import tool
from langgraph.types import Command
from pydantic import BaseModel

from spex_agents import PlanRejected
from tests.support.drivers import MODES, guarded
from tests.support.payments import BAD, DONE, GOOD, Bank, chat_model, in_turn, pays
from tests.support.server import Reply

pytestmark = pytest.mark.parametrize("adapter", ["callback", "middleware"])


class Invoice(BaseModel):
    amount: Decimal
    due: date


class Receipt(BaseModel):
    summary: str


class FakeAgentModel(FakeMessagesListChatModel):
    """The usual test double. It reports no tools to a callback."""

    def bind_tools(self, tools, **settings):
        return self


class ThinkingModel(FakeMessagesListChatModel):
    """Like Anthropic's models with thinking on, it drops a forced `tool_choice`."""

    def bind_tools(self, tools, **settings):
        definitions = chat_model("solver").bind_tools(tools).kwargs["tools"]
        return self.bind(tools=definitions, thinking={"type": "enabled"})


def calls(name, args):
    blocks = [
        {"type": "thinking", "thinking": "So pay(to=", "signature": "s"},
        {"type": "tool_use", "id": name, "name": name, "input": args},
    ]
    return AIMessage(blocks, tool_calls=[{"name": name, "args": args, "id": name}])


def run(adapter, bank, *middleware, mode="invoke", **agent):
    return MODES[mode](*guarded(adapter, bank, bank.verifier(), *middleware, agent=agent))


@pytest.mark.parametrize("mode", ["invoke", "astream"])
def test_a_summary_that_quotes_calls_is_not_a_plan(adapter, mode):
    bank = Bank()
    bank.after_result = in_turn(pays(GOOD), pays(GOOD), DONE)
    summariser = FakeListChatModel(responses=['So far:\n1. pay(to="acct-1001", amount=1)'])
    summarising = SummarizationMiddleware(summariser, trigger=("messages", 4), keep=("messages", 2))
    run(adapter, bank, summarising, mode=mode)
    assert "So far" in bank.asked["solver"][-1]["messages"][0]["content"]
    assert (bank.paid, len(bank.asked["checker"])) == ([GOOD] * 3, 3)


def test_a_tool_with_typed_arguments_that_returns_a_command(adapter):
    @tool
    def settle(invoice: Invoice, runtime: ToolRuntime, copies: int = 1) -> Command:
        """Settle an invoice."""
        bank.paid.append((invoice, copies))
        return Command(update={"messages": [ToolMessage("ok", tool_call_id=runtime.tool_call_id)]})

    args = {"invoice": {"amount": "1.10", "due": "2026-01-02"}, "copies": "2"}
    bank = Bank(Reply([("settle", args)]), Reply([("settle", args)]))
    run(adapter, bank, tools=[settle])
    assert bank.paid == [(Invoice(amount=Decimal("1.10"), due=date(2026, 1, 2)), 2)]


def test_a_tool_that_asks_a_model_for_prose(adapter):
    @tool
    def pay(to: str, amount: int) -> str:
        """Pay an account, with a memo."""
        memo = FakeListChatModel(responses=["Rent (March)."]).invoke("Write a memo.")
        return bank.pay(to, amount) + memo.text

    bank = Bank()
    run(adapter, bank, tools=[pay])
    assert (bank.paid, len(bank.asked["checker"])) == ([GOOD], 1)


@pytest.mark.parametrize("kind", [FakeAgentModel, ThinkingModel])
def test_a_structured_answer_from_a_model_that_shows_no_forced_call(adapter, kind):
    def agent(payment):
        model = kind(responses=[calls("pay", payment), calls("Receipt", {"summary": "Paid."})])
        return run(adapter, bank, model=model, response_format=ToolStrategy(Receipt))

    bank = Bank()
    assert agent(GOOD)["structured_response"] == Receipt(summary="Paid.")
    with pytest.raises(PlanRejected, match="step 1, pay, to"):
        agent(BAD)
    assert bank.paid == [GOOD]
    if adapter == "middleware":  # It knows the tools that the model does not report.
        assert bank.asked["checker"][0]["tools"][0]["function"]["name"] == "pay"
