import json

import pytest
from langchain.agents import create_agent
from langchain_core.tracers.run_collector import RunCollectorCallbackHandler
from langchain_openai import ChatOpenAI

from tests.support.reading import ARGS, PAY, SYSTEM, TOOL, USER, completion, outcomes
from tests.support.server import Reply, ScriptedServer


def pay(to: str, amount: int) -> str:
    """Pay a fictional account."""
    return "sent"


def script(body):
    done = body["messages"][-1]["role"] == "tool"
    return Reply(text="Done.") if done else Reply(calls=[("pay", ARGS)])


def exported(run):
    fields = ("id", "run_type", "trace_id", "parent_run_id", "start_time", "extra")
    plain = {name: getattr(run, name) for name in (*fields, "inputs", "outputs", "error")}
    children = [*map(exported, run.child_runs)]
    return {**json.loads(json.dumps(plain, default=str)), "child_runs": children}


def flattened(run):
    below = [descendant for child in run["child_runs"] for descendant in flattened(child)]
    return [{**run, "child_runs": None}, *below]


@pytest.fixture(scope="module")
def tree():
    collector = RunCollectorCallbackHandler(_schema_format="original+chat")
    with ScriptedServer(script) as server:
        model = ChatOpenAI(model="m", base_url=server.url, api_key="none")
        agent = create_agent(model, [pay], system_prompt="Be careful.")
        agent.invoke({"messages": "Pay 5."}, {"callbacks": [collector]})
    return exported(collector.traced_runs[0])


@pytest.mark.parametrize(
    "export",
    [
        lambda tree: [tree],
        lambda tree: flattened(tree)[::-1],
        lambda tree: [{"runs": flattened(tree), "cursors": {}}],
        lambda tree: [tree, *flattened(tree)],
    ],
    ids=["tree", "newest first", "page", "tree and list"],
)
def test_the_runs_of_a_real_agent(read, tree, export):
    first, second = records = read(*export(tree))
    assert outcomes(records) == [PAY, ""]
    assert first.request.messages == [SYSTEM, USER]
    assert first.request.tools[0]["function"]["name"] == "pay"
    assert second.request.messages[-1]["content"] == "sent"


def test_a_wrapped_client_inside_a_chat_model_is_one_record(read):
    run = {"run_type": "llm", "inputs": {"messages": [USER], "tools": [TOOL]}}
    run["outputs"] = completion()
    (record,) = read({**run, "id": "outer", "child_runs": [{**run, "id": "inner"}]})
    assert (record.id, record.request.tools) == ("inner", [TOOL])


def test_failed_and_unfinished_runs_are_errors(read):
    run = {"run_type": "llm", "inputs": {"messages": [USER]}}
    records = read({**run, "error": "RateLimitError()"}, {**run, "outputs": {}})
    assert [record.id for record in records] == ["log.jsonl:1", "log.jsonl:2"]
    assert outcomes(records) == [
        "error: the model call failed: RateLimitError()",
        "error: the model's output was not recorded; turn the tracer's content capture on",
    ]


def test_a_value_of_the_wrong_type_is_an_error_and_no_crash(read_damaged, tree):
    assert read_damaged(next(run for run in flattened(tree) if "invocation_params" in run["extra"]))
