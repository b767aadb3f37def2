"""Routes, headers, limits and errors."""

import gzip
import http.client
import json
import socket

import openai
import pytest

from tests.support.payments import BAD, GOOD, QUESTION, Bank, pays, records
from tests.support.proxy import (
    CALLER_KEY,
    PATHS,
    SDK_ERRORS,
    Proxy,
    client_for,
    error_in,
    request_for,
)
from tests.support.server import Reply, ScriptedServer

UPSTREAM_HEADERS = {"x-request-id": "req_1", "x-ratelimit-remaining-requests": "7"}


@pytest.fixture
def upstream():
    with ScriptedServer(lambda body: pays(GOOD)) as server:
        yield server


@pytest.fixture
def proxy(upstream, log):
    bank = Bank()
    return Proxy(bank, bank.verifier(), log, upstream=upstream.origin, max_body=2000)


def test_a_block_is_a_403_that_names_its_record(api, log):
    bank = Bank(pays(BAD, headers={**UPSTREAM_HEADERS, "x-should-retry": "true"}))
    response = Proxy(bank, bank.verifier(), log).post(api)
    assert response.status_code == 403
    assert response.headers["x-should-retry"] == "false"
    assert UPSTREAM_HEADERS.items() <= response.headers.items()
    assert response.json()["type"] == "error"
    assert response.json()["error"]["turn"] == records(log)[0]["id"]


def test_request_ids_and_rate_limits_pass_through(way):
    bank = Bank(pays(GOOD, headers=UPSTREAM_HEADERS))
    assert UPSTREAM_HEADERS.items() <= Proxy(bank, bank.verifier()).post(*way).headers.items()


@pytest.mark.parametrize("status", [401, 429, 529])
def test_an_upstream_error_passes_through(way, status, log):
    headers = {**UPSTREAM_HEADERS, "retry-after": "3"}
    bank = Bank(Reply(status=status, text="Slow down.", headers=headers))
    response = Proxy(bank, bank.verifier(), log).post(*way)
    assert (response.status_code, response.json()["error"]["message"]) == (status, "Slow down.")
    assert headers.items() <= response.headers.items()
    assert "x-should-retry" not in response.headers
    assert not log.exists()


def test_an_error_with_the_status_200_passes_through():
    body = {"error": {"message": "No credit."}}
    bank = Bank(Reply(edit=lambda _: body))
    assert Proxy(bank, bank.verifier()).post("chat").json() == body


def test_an_upstream_that_is_down_gives_a_502():
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        bank, address = Bank(), f"http://127.0.0.1:{not_listening.getsockname()[1]}"
        response = Proxy(bank, bank.verifier(), upstream=address).post("chat")
    assert (response.status_code, response.json()["error"]["code"]) == (502, "upstream_failed")
    assert "x-should-retry" not in response.headers


def test_a_redirect_is_neither_followed_nor_passed_on(api, upstream):
    bank = Bank(Reply(status=307, headers={"Location": upstream.origin + PATHS[api]}))
    with pytest.raises(SDK_ERRORS, match="redirects") as caught:
        Proxy(bank, bank.verifier()).run(api, stream=False)
    assert "location" not in caught.value.response.headers
    assert (upstream.received, len(bank.asked["solver"])) == ([], 1)


def test_the_request_reaches_the_upstream_as_it_was_sent(proxy, upstream, log):
    headers = {"x-api-key": CALLER_KEY, "anthropic-beta": "b1", "x-spex-thread": "t1"}
    headers |= {"connection": "x-hop", "x-hop": "1"}
    body = request_for("messages", system="Be careful.", temperature=0.5)
    proxy.request("POST", "/v1/messages?beta=true", json=body, headers=headers)
    ((_, path, received),) = upstream.received
    assert (path, upstream.requests) == ("/v1/messages?beta=true", [body])
    assert (received["x-api-key"], received["anthropic-beta"]) == (CALLER_KEY, "b1")
    assert received["host"] == upstream.origin.removeprefix("http://")
    assert (received["x-hop"], received["x-spex-thread"]) == (None, None)
    assert records(log)[0]["thread"] == "t1"


@pytest.mark.parametrize(("api", "system"), [("responses", "instructions"), ("messages", "system")])
def test_the_verifier_gets_the_conversation_and_not_the_answer(api, system):
    bank = Bank()
    Proxy(bank, bank.verifier()).run(api, stream=True, **{system: "Be careful."})
    (asked,) = bank.asked["checker"]
    assert [message["content"] for message in asked["messages"]] == ["Be careful.", QUESTION]
    assert [tool["function"]["name"] for tool in asked["tools"]] == ["pay"]


def test_no_cookie_passes_from_one_caller_to_the_next(proxy, upstream):
    upstream.script = lambda body: Reply(text="Hi.", headers={"Set-Cookie": "who=first"})
    for _ in range(2):
        with openai.OpenAI(base_url=f"{proxy.origin}/v1", api_key=CALLER_KEY) as client:
            client.chat.completions.create(**request_for("chat"))
    assert [headers["cookie"] for *_, headers in upstream.received] == [None, None]


def test_health_needs_no_upstream(proxy, upstream):
    assert proxy.request("GET", "/health").json() == {"status": "ok", "mode": "enforce"}
    assert upstream.received == []


def test_harmless_routes_pass(proxy, upstream, log):
    client = client_for("chat", proxy.origin)
    assert [model.id for model in client.models.list()] == ["scripted"]
    client.models.retrieve("team/model:v1.5")
    assert len(client.embeddings.create(model="e", input="hello").data[0].embedding) == 64
    assert proxy.request("POST", "/v1/messages/count_tokens", json={}).status_code == 200
    assert len(upstream.received) == 4
    assert not log.exists()


@pytest.mark.parametrize(
    "route",
    [
        "GET /v1/responses/resp_1",
        "GET /v1/responses",
        "GET /v1/chat/completions",
        "GET /v1/chat/completions/chatcmpl-1",
        "POST /v1/chat/completions/",
        "POST /v1/threads/t1/messages",
        "GET /v1/files/models/content",
        "POST /v1/completions",
        "POST /v1/batches",
        "POST /v1/messages/batches",
        "POST /v1/threads/runs",
        "GET /v1/files/file-1/content",
        "DELETE /v1/models/tuned",
        "GET /v1/models/../responses/resp_1",
        "GET /v1/models/%2e%2e/responses/resp_1",
        "GET /v1/models/%252e%252e/responses/resp_1",
    ],
)
def test_every_other_route_is_refused(route, proxy, upstream):
    connection = http.client.HTTPConnection(proxy.origin.removeprefix("http://"))
    connection.request(*route.split())  # Unlike httpx2, this client leaves ".." in a path.
    response = connection.getresponse()
    assert (response.status, json.load(response)["error"]["code"]) == (404, "route_refused")
    assert upstream.received == []
    connection.close()


def test_a_websocket_is_refused(proxy, upstream):
    headers = {"connection": "upgrade", "upgrade": "websocket", "sec-websocket-version": "13"}
    assert proxy.request("GET", "/v1/responses", headers=headers).status_code == 404
    assert upstream.received == []


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"{", "line 1"),
        (b"[]", "not a JSON object"),
        (b'{"input": "a", "input": "b"}', "same key twice"),
        (b"[" * 1999, "nested too deeply"),
        (b'{"input": "a", "background": true}', "background"),
    ],
    ids=["broken", "list", "key_twice", "deep", "background"],
)
def test_a_bad_request_is_refused(body, cause, proxy, upstream):
    response = proxy.request("POST", "/v1/responses", content=body)
    assert response.status_code == 400
    assert cause in response.json()["error"]["message"]
    assert upstream.received == []


def test_a_compressed_request_is_read(proxy, upstream):
    content = gzip.compress(json.dumps(request_for("chat")).encode())
    options = {"headers": {"content-encoding": "gzip"}}
    assert proxy.request("POST", PATHS["chat"], content=content, **options).status_code == 200
    assert upstream.requests == [request_for("chat")]
    assert proxy.request("POST", PATHS["chat"], content=b"{}", **options).status_code == 400


def test_a_large_request_is_refused_before_its_body_is_sent(proxy):
    with proxy.connect() as connection:
        connection.sendall(b"POST /v1/messages HTTP/1.1\r\nHost: x\r\nContent-Length: 9999\r\n\r\n")
        assert connection.recv(100).startswith(b"HTTP/1.1 413 ")


@pytest.mark.parametrize("form", ["chunked", "compressed"])
def test_the_limit_holds_without_a_stated_length(form, proxy, upstream):
    large = json.dumps(request_for("chat", user="x" * 5000)).encode()
    options = {"content": iter([large])}
    if form == "compressed":
        options = {"content": gzip.compress(large), "headers": {"content-encoding": "gzip"}}
    assert proxy.request("POST", PATHS["chat"], **options).status_code == 413
    assert upstream.received == []


def test_the_sdks_report_a_large_request(api, proxy):
    with pytest.raises(SDK_ERRORS) as caught:
        proxy.run(api, stream=False, metadata={"user_id": "x" * 5_000_000})
    assert error_in(caught.value)["type"] == "request_too_large"
