import pytest
from openai import AsyncOpenAI, OpenAI

from spex_agents import Policy, Verifier, compare
from spex_agents.errors import EmbedderError, InputError
from spex_agents.models.endpoint import OpenAIEmbedder, OpenAIEndpoint
from tests.support.server import Reply, ScriptedServer
from tests.support.verifying import KEY, MESSAGES, PLAN, TOOLS, endpoint, pays


@pytest.fixture(autouse=True)
def no_ambient_endpoint(monkeypatch):
    monkeypatch.delenv("OPENAI_API_KEY", raising=False)
    monkeypatch.delenv("OPENAI_BASE_URL", raising=False)


@pytest.mark.parametrize(("api", "history"), [("chat", "messages"), ("responses", "input")])
@pytest.mark.parametrize("params", [{}, {"temperature": 0}])
def test_only_the_users_parameters_are_sent(api, history, params):
    with ScriptedServer(lambda _: pays()) as server:
        model = OpenAIEndpoint("m", base_url=server.url, api=api, **params)
        assert Verifier(model).verify(MESSAGES, PLAN, TOOLS).verified
    (body,) = server.requests
    assert set(body) == {"model", history, "tools", *params}


def test_tool_settings_are_left_out_of_a_request_without_tools():
    with ScriptedServer(lambda _: Reply(text=PLAN)) as server:
        verifier = Verifier(endpoint(server, parallel_tool_calls=False))
        assert verifier.verify(MESSAGES, PLAN, TOOLS).verified
        assert verifier.verify(MESSAGES, PLAN).verified
    assert ["parallel_tool_calls" in body for body in server.requests] == [True, False]


def test_a_conversation_becomes_responses_items():
    image = {"type": "image_url", "image_url": {"url": "data:image/png;base64,AAAA"}}
    call = {"id": "c", "type": "function", "function": {"name": "find", "arguments": "{}"}}
    messages = [
        {"role": "user", "content": [{"type": "text", "text": "Pay this."}, image]},
        {"role": "assistant", "content": "Looking.", "tool_calls": [call]},
        {"role": "tool", "tool_call_id": "c", "content": "250"},
    ]
    with ScriptedServer(lambda _: pays()) as server:
        Verifier(endpoint(server, api="responses")).verify(messages, PLAN, TOOLS)
    (body,) = server.requests
    parts = [
        {"type": "input_text", "text": "Pay this."},
        {"type": "input_image", "image_url": "data:image/png;base64,AAAA", "detail": "auto"},
    ]
    assert body["input"] == [
        {"role": "user", "content": parts},
        {"role": "assistant", "content": "Looking."},
        {"type": "function_call", "call_id": "c", "name": "find", "arguments": "{}"},
        {"type": "function_call_output", "call_id": "c", "output": "250"},
    ]
    assert body["tools"] == [{"type": "function", "strict": False, **TOOLS[0]["function"]}]


@pytest.mark.parametrize("api", ["chat", "responses"])
def test_a_repeated_key_in_the_reply_is_unreadable(api):
    twice = Reply([("pay", '{"to": "ACC-7001", "amount": 975, "amount": 250}')])
    with ScriptedServer(lambda _: twice) as server:
        verdict = Verifier(endpoint(server, api=api)).verify(MESSAGES, PLAN, TOOLS)
    assert verdict.cause == "unreadable_reply"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "set OPENAI_API_KEY, or give the base URL of a local server"),
        ({"api": "completions"}, "api: expected 'auto', 'chat' or 'responses', got 'completions'"),
        ({"stream": True}, "stream: the verifier sets this itself"),
        ({"client": AsyncOpenAI(api_key=KEY)}, "give a sync OpenAI client"),
        ({"client": OpenAI(api_key=KEY), "api_key": KEY}, "either a client, or base_url"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        OpenAIEndpoint("m", **settings)


def test_the_embedder_serves_a_policy_and_sends_plain_text():
    text = "please settle the open bill for the garden work as we agreed on the phone"
    reworded = text.replace("please", "kindly")
    with ScriptedServer(None) as server:
        policy = Policy(embedder=OpenAIEmbedder("e", base_url=server.url))
        verdict = compare(f"note(text={text!r})", f"note(text={reworded!r})", policy=policy)
    assert 0 < verdict.score < 1
    assert all(set(body) == {"model", "input"} for body in server.requests)
    assert text in [sent for body in server.requests for sent in body["input"]]


def test_many_texts_go_in_batches_and_keep_their_order():
    texts = ["a"] * 2048 + ["b"]
    with ScriptedServer(None) as server:
        embedder = OpenAIEmbedder("e", base_url=server.url)
        vectors = embedder.embed_documents(texts)
        assert [len(body["input"]) for body in server.requests] == [2048, 1]
        assert vectors[-1] == embedder.embed_query("b") != vectors[0]


def test_an_embedder_that_fails_says_which():
    with ScriptedServer(None) as server:
        client = OpenAI(base_url=server.url, api_key=KEY, max_retries=0)
    with pytest.raises(EmbedderError, match="the embedder e failed: APIConnectionError"):
        OpenAIEmbedder("e", client=client).embed_documents(["a"])
