"""What both LangChain adapters must get right about a `create_agent` turn."""

import asyncio
import json
import threading

import pytest
from langchain.agents.middleware import dynamic_prompt
from langchain.agents.structured_output import ToolStrategy
from langchain_core.tools import tool
from langchain_openai import ChatOpenAI
from langgraph.checkpoint.memory import InMemorySaver
from pydantic import BaseModel

from spex_agents import PlanRejected, Policy, Verifier, parse_plan
from spex_agents.langchain import SpexMiddleware
from spex_agents.logs.read import read_records
from tests.support.drivers import MODES, guarded
from tests.support.payments import (
    ASK,
    BAD,
    GOOD,
    Bank,
    chat_model,
    last_message,
    outcomes,
    pays,
    records,
)
from tests.support.server import Reply

each_adapter = pytest.mark.parametrize("adapter", ["callback", "middleware"])
WHOLE = json.dumps(GOOD)


class Receipt(BaseModel):
    summary: str


def receipt(summary):
    return ("Receipt", {"summary": summary})


STRUCTURED = {"response_format": ToolStrategy(Receipt)}


@each_adapter
@pytest.mark.parametrize("responses", [False, True], ids=["chat", "responses"])
@pytest.mark.parametrize("arguments", [WHOLE[:-1], WHOLE + " ok", WHOLE + json.dumps(BAD)])
def test_arguments_that_streaming_repaired_are_blocked(adapter, responses, arguments, tmp_path):
    bank, log = Bank(pays(arguments)), tmp_path / "plans.jsonl"
    settings = {"model": chat_model("solver", use_responses_api=responses)}
    with pytest.raises(PlanRejected, match="unreadable_plan"):
        MODES["stream"](*guarded(adapter, bank, bank.verifier(), agent=settings, log=log))
    assert (bank.paid, bank.asked["checker"]) == ([], [])
    assert records(log)[0]["plan"]["tool_calls"][0]["function"]["arguments"] == arguments


@each_adapter
def test_a_malformed_call_stops_its_well_formed_sibling(adapter):
    bank = Bank(pays(GOOD, "{oops"))
    with pytest.raises(PlanRejected, match="unreadable_plan"):
        MODES["invoke"](*guarded(adapter, bank, bank.verifier()))
    assert bank.paid == []


@each_adapter
@pytest.mark.parametrize("mode", ["invoke", "ainvoke", "stream", "astream_events"])
def test_a_structured_answer_is_not_a_tool_call(adapter, mode, tmp_path):
    bank, log = Bank(), tmp_path / "plans.jsonl"
    bank.after_result = Reply(calls=[receipt("Paid.")])
    MODES[mode](*guarded(adapter, bank, bank.verifier(), agent=STRUCTURED, log=log))
    assert (bank.paid, len(bank.asked["checker"])) == ([GOOD], 1)
    assert [record["verdict"]["cause"] for record in records(log)] == [None, "no_calls"]


@each_adapter
@pytest.mark.parametrize("mode", ["invoke", "ainvoke", "astream_events"])
def test_an_agent_with_a_structured_answer_is_still_guarded(adapter, mode):
    bank = Bank(pays(BAD))
    settings = {**STRUCTURED, "checkpointer": InMemorySaver()}
    agent, config = guarded(adapter, bank, bank.verifier(), agent=settings)
    config["configurable"] = {"thread_id": "one"}
    with pytest.raises(PlanRejected, match="mismatch"):
        MODES[mode](agent, config)
    with pytest.raises(PlanRejected):
        agent.invoke(None, config)
    assert bank.paid == []


@each_adapter
@pytest.mark.parametrize("payment", [GOOD, BAD])
def test_a_call_beside_a_structured_answer_is_judged_alone(adapter, payment):
    bank = Bank(
        Reply(calls=[("pay", payment), receipt("Paid.")]),
        Reply(calls=[("pay", GOOD), receipt("The rent has been sent.")]),
    )
    agent, config = guarded(adapter, bank, bank.verifier(), agent=STRUCTURED)
    if payment == GOOD:
        assert agent.invoke(ASK, config)["structured_response"].summary == "Paid."
    else:
        with pytest.raises(PlanRejected, match="pay, to"):
            agent.invoke(ASK, config)
    assert bank.paid == ([GOOD] if payment == GOOD else [])


@each_adapter
def test_an_agent_without_tools_has_no_text_plan(adapter):
    bank = Bank(Reply(text='1. pay(to="acct-1", amount=2)'))
    MODES["invoke"](*guarded(adapter, bank, bank.verifier(), agent={"tools": []}))
    assert bank.asked["checker"] == []


@each_adapter
@pytest.mark.parametrize("payment", [GOOD, BAD])
def test_a_subagent_is_guarded(adapter, payment):
    def delegate_or(reply):
        delegation = Reply(calls=[("treasurer", {"task": "rent"})])
        return lambda body: reply if last_message(body)["content"] == "rent" else delegation

    bank = Bank(delegate_or(pays(payment)), delegate_or(pays(GOOD)))
    inner = bank.agent() if adapter == "callback" else guarded(adapter, bank, bank.verifier())[0]

    @tool
    def treasurer(task: str) -> str:
        """Hand a task to the treasurer."""
        return inner.invoke({"messages": task})["messages"][-1].content

    agent, config = guarded(adapter, bank, bank.verifier(), agent={"tools": [treasurer]})
    if payment == GOOD:
        agent.invoke(ASK, config)
    else:
        with pytest.raises(PlanRejected, match="mismatch"):
            agent.invoke(ASK, config)
    assert bank.paid == ([GOOD] if payment == GOOD else [])
    assert len(bank.asked["checker"]) == 2


@each_adapter
@pytest.mark.parametrize("mode", ["stream", "astream", "astream_events"])
def test_the_verifier_stays_out_of_the_stream(adapter, mode):
    bank = Bank(checker=pays(GOOD, text="a thought of the verifier"))
    verifier = Verifier(chat_model(bank.checker_name), Policy(exact=True))
    stream = MODES[mode](*guarded(adapter, bank, verifier))
    assert (bank.paid, len(bank.asked["checker"])) == ([GOOD], 1)
    assert "paid" in repr(stream)
    assert "a thought" not in repr(stream)


def test_the_verifier_gets_the_prompt_that_later_middleware_made():
    bank = Bank()
    prompt = dynamic_prompt(lambda request: "The landlord is acct-1001.")
    bank.agent(SpexMiddleware(bank.verifier()), prompt).invoke(ASK)
    assert bank.asked["checker"][0]["messages"] == bank.asked["solver"][0]["messages"]
    assert bank.asked["checker"][0]["tools"] == bank.asked["solver"][0]["tools"]


@each_adapter
@pytest.mark.parametrize("mode", ["invoke", "ainvoke"])
def test_an_eager_verifier_is_asked_while_the_solver_generates(adapter, mode):
    both_asked = threading.Barrier(2, timeout=20)

    def together(body):
        if last_message(body)["role"] == "user":
            both_asked.wait()
        return pays(GOOD)

    bank = Bank(together, together)
    MODES[mode](*guarded(adapter, bank, bank.verifier(), eager=True))
    assert bank.paid == [GOOD]


@each_adapter
def test_the_log_holds_no_client_setting(adapter, tmp_path):
    bank, log = Bank(), tmp_path / "plans.jsonl"
    model = ChatOpenAI(
        model="solver",
        base_url=bank.url.replace("//", "//user:secret-password@"),
        api_key="secret-key",
        default_headers={"X-Key": "secret-header"},
        default_query={"key": "secret-query"},
        extra_body={"key": "secret-body"},
        model_kwargs={"extra_headers": {"X-Other": "secret-extra"}},
        use_responses_api=True,
    )
    hosted = {"type": "mcp", "server_label": "books", "headers": {"X-Key": "secret-tool"}}
    settings = {"model": model, "tools": [bank.tool(), hosted]}
    MODES["invoke"](*guarded(adapter, bank, bank.verifier(), agent=settings, log=log))
    assert bank.paid == [GOOD]
    assert "secret" not in log.read_text()


@each_adapter
def test_200_concurrent_runs_wait_together_and_keep_their_records_apart(adapter, tmp_path):
    """No verifier answers until all are asked: a stalled loop or a full pool would never finish."""
    all_asked = threading.Barrier(200, timeout=120)

    def number(body):
        return int(last_message(body)["content"])

    def checker(body):
        all_asked.wait()
        return pays({"to": "acct-1001", "amount": number(body)}, call_ids=["same"])

    def solver(body):
        amount = number(body) - number(body) % 2  # Each odd run takes its neighbour's plan.
        return pays({"to": "acct-1001", "amount": amount}, call_ids=["same"])

    bank, log = Bank(solver, checker), tmp_path / "plans.jsonl"
    agent, config = guarded(adapter, bank, bank.verifier(deadline=200), log=log)

    async def run_all():
        runs = [agent.ainvoke({"messages": str(n)}, config) for n in range(200)]
        return await asyncio.gather(*runs, return_exceptions=True)

    results = asyncio.run(run_all())
    assert [isinstance(result, PlanRejected) for result in results] == [False, True] * 100
    assert sorted(payment["amount"] for payment in bank.paid) == list(range(0, 200, 2))
    assert (
        sorted(outcomes(log), key=str)
        == [("allowed", None)] * 100 + [("blocked", "mismatch")] * 100
    )
    planned = {
        int(record.request.messages[0]["content"]): parse_plan(record.plan).steps[0].args["amount"]
        for record in read_records([log])
        if record.references
    }
    assert planned == {n: n - n % 2 for n in range(200)}
