"""The proxy under a real uvicorn on loopback, in front of a `Bank`, and real SDKs to ask it."""

import json
import os
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from functools import cache

import anthropic
import httpx2
import openai
import uvicorn

from spex_agents.gate import Gate
from spex_agents.proxy.app import build_app
from spex_agents.proxy.exchange import Shared
from spex_agents.proxy.live_gate import LiveGate
from spex_agents.proxy.metrics import Metrics
from spex_agents.proxy.server import UVICORN_OPTIONS
from spex_agents.proxy.sockets import listen
from spex_agents.proxy.upstream import Upstream
from tests.support.payments import ASK

CALLER_KEY = "sk-caller-0123456789"
PATHS = {"chat": "/v1/chat/completions", "responses": "/v1/responses", "messages": "/v1/messages"}
SDK_ERRORS = (openai.APIError, anthropic.APIError)

_SCHEMA = {
    "type": "object",
    "properties": {"to": {"type": "string"}, "amount": {"type": "integer"}},
}
_PAY = {"name": "pay", "description": "Pay an account."}
_REQUESTS = {
    "chat": {**ASK, "tools": [{"type": "function", "function": {**_PAY, "parameters": _SCHEMA}}]},
    "responses": {
        "input": ASK["messages"],
        "tools": [{"type": "function", **_PAY, "parameters": _SCHEMA}],
    },
    "messages": {**ASK, "tools": [{**_PAY, "input_schema": _SCHEMA}], "max_tokens": 100},
}


def request_for(api, **fields):
    return {"model": "solver", **_REQUESTS[api], **fields}


class _Host:
    """One uvicorn for the whole session. It serves the latest `Proxy`."""

    def __init__(self):
        self.proxy = None
        listener = listen("127.0.0.1", 0)
        self.origin = f"http://127.0.0.1:{listener.getsockname()[1]}"
        server = uvicorn.Server(uvicorn.Config(self, log_config=None, **UVICORN_OPTIONS))
        threading.Thread(target=server.run, args=([listener],), daemon=True).start()

    async def __call__(self, scope, receive, send):
        proxy = self.proxy

        async def tap(message):
            proxy.sent += message.get("body", b"")
            await send(message)

        await proxy.app(scope, receive, tap)


_host = cache(_Host)
_upstream = cache(Upstream)


@cache
def _http():
    return httpx2.Client(timeout=30, trust_env=False)


@cache
def client_for(api, origin, key=CALLER_KEY):
    """With the SDKs' usual retries, so that tests see what they would send again."""
    if api == "messages":
        return anthropic.Anthropic(base_url=origin, api_key=key, http_client=_http())
    return openai.OpenAI(base_url=f"{origin}/v1", api_key=key, http_client=_http())


def payments_from(api, origin, stream, key=CALLER_KEY, **fields):
    """Yields each call's arguments at the earliest point that an eager client would run it."""
    client, request = client_for(api, origin, key), request_for(api, **fields)
    return _READERS[api, stream](client, request)


def _chat_whole(client, request):
    for choice in client.chat.completions.create(**request).choices:
        for call in choice.message.tool_calls or ():
            yield json.loads(call.function.arguments)


def _chat_stream(client, request):
    with client.chat.completions.stream(**request) as events:
        for event in events:
            if event.type == "tool_calls.function.arguments.done":
                assert event.name == "pay"
                yield json.loads(event.arguments)


def _responses_whole(client, request):
    for item in client.responses.create(**request).output:
        if item.type == "function_call":
            yield json.loads(item.arguments)


def _responses_stream(client, request):
    for event in client.responses.create(**request, stream=True):
        if event.type == "response.output_item.done" and event.item.type == "function_call":
            yield json.loads(event.item.arguments)


def _messages_whole(client, request):
    for block in client.messages.create(**request).content:
        if block.type == "tool_use":
            yield block.input


def _messages_stream(client, request):
    with client.messages.stream(**request) as events:
        for event in events:
            if event.type == "content_block_stop" and event.content_block.type == "tool_use":
                yield event.content_block.input


_READERS = {
    ("chat", False): _chat_whole,
    ("chat", True): _chat_stream,
    ("responses", False): _responses_whole,
    ("responses", True): _responses_stream,
    ("messages", False): _messages_whole,
    ("messages", True): _messages_stream,
}
WAYS = {f"{api}_stream" if stream else api: (api, stream) for api, stream in _READERS}


def app_for(gate, upstream, *, max_body=2**20, max_turns=128, **flags):
    shared = Shared(LiveGate(lambda _: gate, None), _upstream(upstream), **flags)
    return build_app(shared, Metrics(), max_body=max_body, max_turns=max_turns)


class Proxy:
    """Takes the session's server over. `sent` is every byte of body that it has sent to clients."""

    def __init__(self, bank, verifier, log=None, *, upstream=None, **options):
        self.bank = bank
        self.sent = b""
        self.origin = _host().origin
        own = ("max_body", "max_turns", "hold_text", "retry_outages")
        flags = {name: options.pop(name) for name in own if name in options}
        gate = Gate(verifier, log=log, **options)
        self.app = app_for(gate, upstream or bank.url.removesuffix("/v1"), **flags)
        _host().proxy = self

    def run(self, api, stream, **fields):
        """Asks once through the API's SDK, and pays what the answer says."""
        for payment in payments_from(api, self.origin, stream, **fields):
            self.bank.pay(**payment)

    def request(self, method, path, **options):
        return _http().request(method, self.origin + path, **options)

    def post(self, api, stream=False, **fields):
        return self.request("POST", PATHS[api], json=request_for(api, stream=stream, **fields))

    def open_stream(self, api):
        return _http().stream("POST", self.origin + PATHS[api], json=request_for(api, stream=True))

    def connect(self):
        return socket.create_connection(("127.0.0.1", int(self.origin.rpartition(":")[2])), 30)

    def raw_request(self, api, stream):
        """A connection on which a request has been sent, and nothing is read."""
        body, connection = json.dumps(request_for(api, stream=stream)), self.connect()
        head = f"POST {PATHS[api]} HTTP/1.1\r\nHost: proxy\r\nContent-Length: {len(body)}"
        connection.sendall(f"{head}\r\n\r\n{body}".encode())
        return connection

    def sent_no_call(self):
        """An error's own text names the blocked call, so it is left out of the search."""
        rest = re.sub(rb'\{"type": "(error|response.failed)".*', b"", self.sent)
        return not re.search(rb'acct-|pay|call_\d|tool_use|"tool_calls|function_call', rest)


def events_in(text):
    """The data of each event, parsed unless it is `[DONE]`."""
    lines = re.findall(r"^data: (.*)$", text, re.MULTILINE)
    return [line if line == "[DONE]" else json.loads(line) for line in lines]


def error_in(error):
    """The error object of a response or an event, from the exception of either SDK."""
    return error.body.get("error", error.body)


def is_refused(origin):
    with socket.socket() as connection:
        return connection.connect_ex(("127.0.0.1", int(origin.rpartition(":")[2]))) != 0


def eventually(condition, seconds=20):
    ends = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < ends, "the condition never held"
        time.sleep(0.005)


@contextmanager
def proxy_process(*flags, env=None, cwd=None):
    """`spex proxy` on a free port. Gives the process and its address."""
    command = [sys.executable, "-m", "spex_agents", "proxy", *map(str, flags), "--port", "0"]
    with subprocess.Popen(
        command, env=os.environ | (env or {}), cwd=cwd, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            banner = process.stderr.readline()
            address = re.match(r"Listening on (\S+)\. ", banner)
            assert address, banner
            yield process, address[1]
        finally:
            process.terminate()
