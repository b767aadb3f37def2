"""`SpexCallback` outside `create_agent`, and what it leaves behind."""

import asyncio
import gc
import json
import subprocess
import sys
from contextlib import suppress

import pytest
from langchain_core.language_models import FakeListLLM
from langchain_core.output_parsers import StrOutputParser
from langchain_core.runnables import RunnableLambda
from langchain_openai import ChatOpenAI
from langgraph.graph import START, MessagesState, StateGraph
from pydantic import BaseModel

from spex_agents import PlanRejected, Verifier, parse_plan
from spex_agents.langchain import SpexCallback
from spex_agents.langchain._passed_turns import PassedTurn
from spex_agents.langchain._spans import Span
from tests.support.drivers import drain
from tests.support.payments import (
    ASK,
    BAD,
    DONE,
    GOOD,
    QUESTION,
    Bank,
    chat_model,
    has_result,
    in_turn,
    pays,
    records,
)
from tests.support.server import Reply, ScriptedServer

PLAN = '1. pay(to="{to}", amount={amount})'


def config_for(bank, **options):
    return {"callbacks": [SpexCallback(verifier=bank.verifier(), **options)]}


def writes(payment):
    return Reply(text=PLAN.format(**payment))


def executor(bank, **changes):
    def execute(text):
        return [bank.tool().invoke({**step.args, **changes}) for step in parse_plan(text).steps]

    return RunnableLambda(execute)


@pytest.mark.parametrize("how", ["invoke", "stream", "astream"])
def test_a_chains_text_plan_is_judged_before_it_runs(how):
    bank = Bank(in_turn(writes(GOOD), writes(BAD)), writes(GOOD))
    chain, config = chat_model("solver") | StrOutputParser() | executor(bank), config_for(bank)
    run = {
        "invoke": lambda: chain.invoke(QUESTION, config),
        "stream": lambda: list(chain.stream(QUESTION, config)),
        "astream": lambda: asyncio.run(drain(chain.astream(QUESTION, config))),
    }[how]
    run()
    with pytest.raises(PlanRejected, match="step 1, pay, to"):
        run()
    assert bank.paid == [GOOD]


def test_a_text_plan_binds_the_tools_that_run_it():
    bank = Bank(writes(GOOD), writes(GOOD))
    chain = chat_model("solver") | StrOutputParser() | executor(bank, amount=26)
    with pytest.raises(PlanRejected, match="not_verified"):
        chain.invoke(QUESTION, config_for(bank))
    assert bank.paid == []


def test_a_completion_models_plan_is_judged():
    bank = Bank(checker=writes(GOOD))
    scripted = FakeListLLM(responses=[PLAN.format(**BAD)])
    with pytest.raises(PlanRejected, match="mismatch"):
        (scripted | executor(bank)).invoke(QUESTION, config_for(bank))
    assert bank.paid == []


@pytest.mark.parametrize("text_plans", [True, False])
def test_text_plans_can_be_switched(text_plans):
    bank = Bank(writes(GOOD), writes(GOOD))
    model = chat_model("solver").bind_tools([bank.tool()]) if text_plans else chat_model("solver")
    model.invoke(QUESTION, config_for(bank, text_plans=text_plans))
    assert len(bank.asked["checker"]) == text_plans


def test_a_summary_of_tool_results_is_not_a_plan():
    bank = Bank()
    history = bank.agent().invoke(ASK)["messages"]
    bank.solver = writes(BAD)
    chat_model("solver").invoke([*history, ("user", "What did you do?")], config_for(bank))
    assert bank.asked["checker"] == []


class Call(BaseModel):
    name: str
    arguments: dict


@pytest.mark.parametrize("method", ["function_calling", "json_mode"])
def test_structured_output_is_not_a_plan(method):
    answer = {"name": "pay", "arguments": BAD}
    as_call = method == "function_calling"
    bank = Bank(Reply(calls=[("Call", answer)]) if as_call else Reply(text=json.dumps(answer)))
    model = chat_model("solver").with_structured_output(Call, method=method)
    assert model.invoke(QUESTION, config_for(bank)) == Call(**answer)
    assert bank.asked["checker"] == []


def test_a_loop_written_by_hand_runs_each_verified_call_once():
    bank = Bank()
    config, pay = config_for(bank), bank.tool()
    (call,) = chat_model("solver").bind_tools([pay]).invoke(QUESTION, config).tool_calls
    for wrong in ({**call, "args": BAD}, {**call, "id": "another"}):
        with pytest.raises(PlanRejected, match="not_verified"):
            pay.invoke(wrong, config)
    pay.invoke(call, config)
    with pytest.raises(PlanRejected, match="not_verified"):
        pay.invoke(call, config)
    assert bank.paid == [GOOD]


def graph_of(*nodes):
    graph = StateGraph(MessagesState).add_sequence(nodes)
    return graph.add_edge(START, nodes[0].__name__).compile()


def test_one_run_of_a_graph_cannot_spend_anothers_approval():
    bank = Bank()
    config, model = config_for(bank), chat_model("solver").bind_tools([bank.tool()])

    def plan(state):
        return {"messages": [model.invoke(state["messages"])]}

    def act(state):
        bank.tool().invoke(state["messages"][-1].tool_calls[0]["args"])

    planned = graph_of(plan).invoke(ASK, config)
    model.invoke(QUESTION, config)
    with pytest.raises(PlanRejected, match="not_verified"):
        graph_of(act).invoke(planned, config)
    assert bank.paid == []
    graph_of(plan, act).invoke(ASK, config)
    assert bank.paid == [GOOD]


def test_a_handler_given_to_the_model_and_the_tool_guards_both():
    bank = Bank()
    callbacks = config_for(bank)
    model, pay = (each.model_copy(update=callbacks) for each in (chat_model("solver"), bank.tool()))
    bank.agent(model=model, tools=[pay]).invoke(ASK)
    assert bank.paid == [GOOD]


def test_nothing_of_a_run_outlives_it():
    bank = Bank(in_turn(pays(GOOD), pays(BAD), Reply(status=500), pays(GOOD)))
    config, agent = config_for(bank), bank.agent()

    def held():
        gc.collect()
        return sum(type(each) in (Span, PassedTurn) for each in gc.get_objects())

    before = held()
    for _ in range(3):
        with suppress(Exception):
            agent.invoke(ASK, config)
    stream = agent.stream(ASK, config)
    next(stream)
    stream.close()
    assert bank.paid == [GOOD]
    assert held() <= before


def test_the_log_replays_to_the_same_verdicts_with_the_server_stopped(tmp_path):
    log, plans = tmp_path / "plans.jsonl", in_turn(pays(GOOD), pays(BAD))

    def script(body):
        if body["model"] == "checker":
            return pays(GOOD)
        return writes(GOOD) if has_result(body) else plans(body)

    bank = Bank(DONE)
    with ScriptedServer(script) as server:
        solver, checker = (
            ChatOpenAI(model=name, base_url=server.url, api_key="x")
            for name in ("solver", "checker")
        )
        agent = bank.agent(model=solver)
        config = {"callbacks": [SpexCallback(log=log, verifier=Verifier(checker))]}
        agent.invoke(ASK, config)
        with pytest.raises(PlanRejected):
            agent.invoke(ASK, config)
    assert bank.paid == [GOOD]

    replay = python("from spex_agents.cli import main; main()", "replay", log, "--json")
    rows = [json.loads(line) for line in replay.stdout.splitlines()]
    live = [(record["id"], record["verdict"]["status"]) for record in records(log)]
    assert [status for _, status in live] == ["verified", "skipped", "rejected"]
    assert [(row["id"], row["status"]) for row in rows] == live
    assert replay.returncode == 1
    assert python("from spex_agents.cli import main; main()", "audit", log).returncode == 0


def python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


WITHOUT_LANGCHAIN = """
import sys
sys.modules.update(langchain=None, langgraph=None)
from langchain_core.language_models import FakeListChatModel
from spex_agents.langchain import SpexCallback
handler = SpexCallback(log=sys.argv[1])
FakeListChatModel(responses=["1. add(n=1)"]).invoke("Add one.", {"callbacks": [handler]})
from spex_agents.langchain import SpexMiddleware
"""


def test_the_callback_needs_only_langchain_core(tmp_path):
    result = python(WITHOUT_LANGCHAIN, tmp_path / "plans.jsonl")
    assert len(records(tmp_path / "plans.jsonl")) == 1
    assert "pip install 'spex-agents[langchain]'" in result.stderr


def test_the_verifier_or_the_log_may_come_first(tmp_path):
    bank, log = Bank(pays(BAD)), tmp_path / "plans.jsonl"
    verifier = bank.verifier()
    for handler in [
        SpexCallback(verifier),
        SpexCallback(verifier, log=log),
        SpexCallback(log, verifier),
    ]:
        with pytest.raises(PlanRejected, match="mismatch"):
            bank.agent().invoke(ASK, {"callbacks": [handler]})
    assert len(records(log)) == 2
