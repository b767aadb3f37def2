"""A server's hints reach the log from each framework, and a draft reads them there."""

import pytest
from mcp.types import ToolAnnotations

from spex_agents.gate import Gate, GatedRun
from spex_agents.langchain import SpexMiddleware
from spex_agents.openai_agents import guard
from spex_agents.pydantic_ai import SpexCapability
from tests.support.drafts import tool
from tests.support.framework_drivers import pydantic_model, pydantic_run, sdk_agent, sdk_run
from tests.support.payments import ASK, Bank, records
from tests.support.replay import call, spex

HINTS = ToolAnnotations.model_validate({"readOnlyHint": False, "title": "Pay"})


def langchain(bank, **options):
    pay = bank.tool()
    pay.metadata = {"mcp": {"tool": {"annotations": HINTS.model_dump(exclude_none=True)}}}
    bank.agent(SpexMiddleware(bank.verifier(), **options), tools=[pay]).invoke(ASK)


def openai_agents(bank, **options):
    agent = sdk_agent(bank)
    agent.tools[0]._mcp_annotations = HINTS
    sdk_run(guard(agent, bank.verifier(), **options))


def pydantic_ai(bank, **options):
    from pydantic_ai import Agent, Tool

    pay = Tool(bank.pay, metadata={"annotations": HINTS.model_dump(by_alias=True)})
    capability = SpexCapability(bank.verifier(), **options)
    pydantic_run(Agent(pydantic_model(), tools=[pay], capabilities=[capability]))


@pytest.mark.parametrize("run", [langchain, openai_agents, pydantic_ai])
def test_each_framework(run, tmp_path):
    run(Bank(), log=tmp_path / "log.jsonl")
    logged = [record.get("annotations") for record in records(tmp_path / "log.jsonl")]
    assert logged == [{"pay": {"readOnlyHint": False}}, None]


def test_a_draft_uses_them(tmp_path):
    tools = [
        tool("balance", annotations={"readOnlyHint": True}),
        tool("get_ticket", annotations={"readOnlyHint": False}),
    ]
    GatedRun(Gate(log=tmp_path / "log.jsonl")).begin(ASK | {"tools": tools}).decide(
        call("a", "balance")
    )
    draft = spex("draft-policy", tmp_path / "log.jsonl").out
    assert '# "balance",' in draft
    assert "get_ticket: its server says that it is not read-only" in draft
