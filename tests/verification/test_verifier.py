import json

import pytest
from langchain_core.caches import InMemoryCache
from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.globals import set_llm_cache
from langchain_core.language_models.fake_chat_models import FakeListChatModel
from langchain_core.messages import AIMessage, AIMessageChunk, HumanMessage, ToolMessage
from langchain_core.runnables import RunnableLambda

from spex_agents import Policy, Verifier, parse_plan
from spex_agents.chat.request import Request
from spex_agents.errors import InputError
from spex_agents.langchain import SpexCallback
from spex_agents.proofs.proof import prove
from spex_agents.verdict import Usage
from tests.support.server import INPUT_TOKENS, OUTPUT_TOKENS, Reply, ScriptedServer
from tests.support.verifying import (
    CLIENTS,
    MESSAGES,
    OTHER_PLAN,
    PLAN,
    TOOLS,
    chat_openai,
    in_turn,
    pays,
    says,
)

SEQUENCE = '1. pay(to="ACC-7001", amount=250)\n2. pay(to="ACC-7002", amount=40)'
CUT_OFF_CALL = Reply([("pay", '{"to": "ACC-7001", "amount": 250')])

each_client = pytest.mark.parametrize("client", CLIENTS.values(), ids=CLIENTS)


def solver_message(amount=250):
    call = {"name": "pay", "args": {"to": "ACC-7001", "amount": amount}, "id": "call_solver"}
    return AIMessage("", tool_calls=[call])


@each_client
def test_an_agreeing_model_verifies_the_plan(client):
    with ScriptedServer(lambda _: pays()) as server:
        verdict = Verifier(client(server)).verify(MESSAGES, PLAN, TOOLS)
    assert verdict.verified
    assert verdict.usage == Usage(1, INPUT_TOKENS, OUTPUT_TOKENS)
    (reference,) = json.loads(json.dumps(verdict.references))
    assert parse_plan(reference) == parse_plan(PLAN)


@each_client
@pytest.mark.parametrize("first", [pays(975), Reply(text="I would not pay this.")])
def test_a_disagreement_is_not_asked_again(client, first):
    with ScriptedServer(in_turn(first, pays())) as server:
        verdict = Verifier(client(server)).verify(MESSAGES, PLAN, TOOLS)
    assert (verdict.status, verdict.cause) == ("rejected", "mismatch")
    assert len(server.requests) == 1


@each_client
@pytest.mark.parametrize(
    "unreadable",
    [CUT_OFF_CALL, pays(finish_reason="length"), Reply(text=" ")],
    ids=["broken", "cut off", "blank"],
)
def test_an_unreadable_reply_is_asked_for_once_more(client, unreadable):
    with ScriptedServer(in_turn(unreadable, pays(), unreadable, unreadable)) as server:
        verifier = Verifier(client(server))
        mended = verifier.verify(MESSAGES, PLAN, TOOLS)
        hopeless = verifier.verify(MESSAGES, PLAN, TOOLS)
    assert mended.verified
    assert mended.usage == Usage(2, 2 * INPUT_TOKENS, 2 * OUTPUT_TOKENS)
    assert "could not be read" in json.dumps(server.requests[1])
    assert (hopeless.status, hopeless.cause) == ("error", "unreadable_reply")
    assert hopeless.references == ()
    assert len(server.requests) == 4


def test_a_streaming_model_cannot_repair_its_reply_into_a_pass():
    with ScriptedServer(lambda _: CUT_OFF_CALL) as server:
        model = chat_openai(server, streaming=True)
        assert model.bind_tools(TOOLS).invoke(MESSAGES).tool_calls[0]["args"]["amount"] == 250
        assert Verifier(model).verify(MESSAGES, PLAN, TOOLS).cause == "unreadable_reply"


def test_a_repaired_chunk_is_unreadable():
    chunk = {"name": "pay", "args": '{"to": "ACC-7001", "amount": 250', "id": "a", "index": 0}
    model = RunnableLambda(lambda _: AIMessageChunk("", tool_call_chunks=[chunk]))
    assert Verifier(model).verify(MESSAGES, PLAN, TOOLS).cause == "unreadable_reply"


@each_client
@pytest.mark.parametrize(
    ("after", "plan"),
    [
        ([], PLAN),
        ([], SEQUENCE),
        ([solver_message()], PLAN),
        ([{"role": "assistant", "content": PLAN}], PLAN),
        ([AIMessage("I will send it to ACC-7001."), solver_message()], OTHER_PLAN),
    ],
)
def test_the_model_never_sees_the_plan(client, after, plan):
    with ScriptedServer(in_turn(CUT_OFF_CALL, pays())) as server:
        Verifier(client(server)).verify([*MESSAGES, *after], plan, TOOLS)
    sent = json.dumps(server.requests)
    assert "March invoice" in sent
    assert "ACC-700" not in sent


def test_a_plan_taken_from_a_finished_conversation_is_hidden_with_all_that_followed():
    plan = solver_message()
    finished = [HumanMessage("Pay."), plan, ToolMessage("sent", tool_call_id="call_solver")]
    model = says(PLAN)
    assert Verifier(model).verify([*finished, AIMessage("Done.")], plan, TOOLS).verified
    assert [message.type for message in model.prompts[0]] == ["human", "human"]


@each_client
def test_an_equal_call_made_earlier_stays_in_the_history(client):
    history = [*MESSAGES, solver_message(), ToolMessage("sent", tool_call_id="call_solver")]
    with ScriptedServer(lambda _: Reply(text="It is paid already.")) as server:
        verdict = Verifier(client(server)).verify(history, solver_message(), TOOLS)
    assert verdict.status == "rejected"
    assert json.dumps(server.requests).count("call_solver") == 2


@each_client
def test_a_malformed_call_in_the_history_is_passed_on(client):
    call = {"id": "c", "type": "function", "function": {"name": "pay", "arguments": '{"to": '}}
    slip = {"role": "assistant", "content": None, "tool_calls": [call]}
    history = [*MESSAGES, slip, {"role": "tool", "tool_call_id": "c", "content": "bad JSON"}]
    with ScriptedServer(lambda _: pays()) as server:
        assert Verifier(client(server)).verify(history, PLAN, TOOLS).verified


@pytest.mark.parametrize(("last", "shown"), [("Please use the euro account.", True), (PLAN, False)])
def test_a_recorded_request_may_end_with_words_but_not_with_the_plan(last, shown):
    model = says(PLAN)
    request = Request([*MESSAGES, {"role": "assistant", "content": last}], TOOLS)
    assert Verifier(model).start(request).verdict(parse_plan(PLAN)).verified
    assert (last in [message.content for message in model.prompts[0]]) is shown


@pytest.mark.parametrize(
    ("style", "plan", "tools", "native"),
    [
        ("auto", PLAN, TOOLS, True),
        ("auto", PLAN, None, False),
        ("auto", SEQUENCE, TOOLS, False),
        ("numbered", PLAN, TOOLS, False),
        ("tool_calls", SEQUENCE, TOOLS, True),
    ],
)
def test_the_style_of_asking(style, plan, tools, native):
    with ScriptedServer(lambda _: Reply(text=plan)) as server:
        assert Verifier(chat_openai(server), style=style).verify(MESSAGES, plan, tools).verified
    (body,) = server.requests
    assert body.get("tools") == (TOOLS if native else None)
    assert ("numbered list" in body["messages"][-1]["content"]) is not native


def test_an_early_start_asks_anew_if_the_plan_turns_out_to_be_a_sequence():
    with ScriptedServer(lambda body: pays() if "tools" in body else Reply(text=SEQUENCE)) as server:
        pending = Verifier(chat_openai(server)).start(Request(MESSAGES, TOOLS))
        assert pending.verdict(parse_plan(SEQUENCE)).verified


def test_a_model_without_tool_calling_reads_the_tools_in_its_prompt():
    model = says(f"1. {PLAN}")
    verdict = Verifier(model).verify("Pay the March invoice.", solver_message(), TOOLS)
    assert verdict.verified
    assert verdict.usage.estimated
    assert '"name": "pay"' in model.prompts[0][-1].content


def test_a_model_that_keeps_state_is_used_itself():
    verifier = Verifier(FakeListChatModel(responses=[PLAN, OTHER_PLAN]))
    assert [verifier.verify(MESSAGES, PLAN).status for _ in "ab"] == ["verified", "rejected"]


@pytest.mark.parametrize("name", CLIENTS)
@pytest.mark.parametrize("choice", ["pay", {"type": "function", "function": {"name": "pay"}}])
def test_the_tool_choice_and_parallel_setting_are_passed_on(name, choice):
    request = Request(MESSAGES, TOOLS, {"tool_choice": choice, "parallel_tool_calls": False})
    with ScriptedServer(lambda _: pays()) as server:
        Verifier(CLIENTS[name](server)).start(request).verdict(parse_plan(PLAN))
    (body,) = server.requests
    named = {"name": "pay"} if "responses" in name else {"function": {"name": "pay"}}
    assert body["tool_choice"] == {"type": "function", **named}
    assert body["parallel_tool_calls"] is False


@each_client
def test_tools_that_the_provider_would_run_are_not_offered(client):
    hosted = {"type": "mcp", "server_label": "bank", "server_url": "https://bank.example/mcp"}
    with ScriptedServer(lambda _: pays()) as server:
        Verifier(client(server)).verify(MESSAGES, PLAN, [hosted, *TOOLS], tool_choice="required")
    (body,) = server.requests
    assert [tool["type"] for tool in body["tools"]] == ["function"]
    assert body["tool_choice"] == "required"


def test_a_wrapped_model_keeps_its_settings_and_gets_the_requests_tools():
    stale = [{"type": "function", "function": {"name": "stale", "parameters": {}}}]
    with ScriptedServer(in_turn(Reply(status=500), pays())) as server:
        model = chat_openai(server)
        wrapped = model.with_fallbacks([model.bind_tools(stale).bind(seed=7).with_retry()])
        assert Verifier(wrapped).verify(MESSAGES, PLAN, TOOLS).verified
    assert [body["tools"] for body in server.requests] == [TOOLS, TOOLS]
    assert server.requests[1]["seed"] == 7


@pytest.fixture
def global_cache():
    set_llm_cache(InMemoryCache())
    yield
    set_llm_cache(None)


class AnswersEverything(InMemoryCache):
    """Like a semantic cache, to which the verifier's prompt is close enough."""

    def lookup(self, prompt, llm_string):
        return next(iter(self._cache.values()), None)


def test_a_cache_on_the_model_does_not_hand_back_the_solvers_answer():
    with ScriptedServer(in_turn(pays(975), pays())) as server:
        model = chat_openai(server, cache=AnswersEverything())
        plan = model.bind_tools(TOOLS).invoke(MESSAGES)
        assert Verifier(model).verify(MESSAGES, plan, TOOLS).status == "rejected"


@pytest.mark.usefixtures("global_cache")
@pytest.mark.parametrize("wrap", [lambda model: model, lambda model: RunnableLambda(model.invoke)])
def test_a_global_cache_does_not_repeat_a_sample(wrap):
    verifier = Verifier(wrap(says(PLAN, OTHER_PLAN)))
    assert [verifier.verify(MESSAGES, PLAN).status for _ in "ab"] == ["verified", "rejected"]


class CountsModelStarts(BaseCallbackHandler):
    starts = 0

    def on_chat_model_start(self, *_, **__):
        self.starts += 1


def test_the_callers_callbacks_are_not_inherited_but_the_models_own_run():
    callers, own = CountsModelStarts(), CountsModelStarts()
    with ScriptedServer(lambda _: pays()) as server:
        verifier = Verifier(chat_openai(server, callbacks=[own]))
        chain = RunnableLambda(lambda plan: verifier.verify(MESSAGES, plan, TOOLS))
        assert chain.invoke(PLAN, {"callbacks": [callers]}).verified
    assert (callers.starts, own.starts) == (0, 1)


@pytest.mark.parametrize("bound", [False, True])
def test_a_gate_on_the_verifiers_own_model_does_not_see_its_calls(tmp_path, bound):
    gate, own = SpexCallback(log=tmp_path / "plans.jsonl"), CountsModelStarts()
    with ScriptedServer(lambda _: pays()) as server:
        model = chat_openai(server, callbacks=None if bound else [gate, own])
        model = model.with_config(callbacks=[gate, own]) if bound else model
        assert Verifier(model).verify(MESSAGES, PLAN, TOOLS).verified
    assert own.starts == 1
    assert not (tmp_path / "plans.jsonl").exists()


def test_an_unreadable_plan_costs_no_call():
    model = says(PLAN)
    verdict = Verifier(model).verify(MESSAGES, 'pay(to="ACC-7001", amount=', TOOLS)
    assert (verdict.status, verdict.cause) == ("error", "unreadable_plan")
    assert model.prompts == []


def test_an_embedder_that_fails_is_a_fault_of_its_own():
    class Broken:
        def embed_documents(self, texts):
            raise ConnectionError("offline")

    verifier = Verifier(says('note(text="please settle the open bill")'), Policy(embedder=Broken()))
    verdict = verifier.verify(MESSAGES, 'note(text="kindly settle the open bill")')
    assert (verdict.status, verdict.cause) == ("error", "embedder_failed")


def test_a_proof_is_checked_without_its_plan():
    proof = prove(parse_plan(PLAN), Request(MESSAGES, TOOLS)).to_json()
    assert Verifier(says(PLAN)).verify_proof(MESSAGES, proof, TOOLS).verified
    assert Verifier(says(OTHER_PLAN)).verify_proof(MESSAGES, proof, TOOLS).status == "rejected"
    elsewhere = Verifier(says(PLAN)).verify_proof("Pay the April invoice.", proof, TOOLS)
    assert (elsewhere.cause, elsewhere.reason) == ("bad_proof", "the proof answers another request")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "gpt-4o"}, "model: expected a LangChain chat model or an OpenAIEndpoint"),
        ({"model": []}, "the list of verifier models is empty"),
        ({"policy": "policy.toml"}, "policy: expected a Policy, got str"),
        ({"samples": 0}, "samples: expected a whole number from 1 to 100, got 0"),
        ({"samples": 3, "quorum": 4}, "quorum: expected a whole number from 1 to 3, got 4"),
        ({"quorum": 0}, "quorum: expected a whole number from 1 to 1, got 0"),
        ({"deadline": None}, "deadline: expected seconds above 0"),
        ({"deadline": float("nan")}, "deadline: expected seconds above 0"),
        ({"max_input_tokens": 0}, "max_input_tokens: expected a whole number of at least 1"),
        ({"style": "native"}, "style: expected one of auto, tool_calls, numbered, got 'native'"),
        ({"style": "tool_calls"}, "needs models that implement bind_tools"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Verifier(**{"model": says(PLAN), **settings})


def test_there_must_be_something_to_ask():
    with pytest.raises(InputError, match="there is no message to send"):
        Verifier(says(PLAN)).verify([solver_message()], PLAN)
