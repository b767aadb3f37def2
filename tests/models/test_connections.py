import json
import os
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from spex_agents import Verifier
from tests.models.providers import gemini, langchain_anthropic, langchain_chat, sdk_chat
from tests.support import wire
from tests.support.verifying import MESSAGES, PLAN, TOOLS, pays


@contextmanager
def serving(answer):
    """Keeps connections alive, which `ScriptedServer` does not."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def log_message(self, *_):
            pass

        def do_POST(self):
            answer(self, json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        origin = f"http://127.0.0.1:{http.server_port}"
        yield SimpleNamespace(origin=origin, url=f"{origin}/v1")
        http.shutdown()


@pytest.mark.parametrize("client", [sdk_chat, langchain_chat, langchain_anthropic, gemini])
@pytest.mark.parametrize("opening", [b"X-Slow: ", b"Content-Length: 99999\r\n\r\n"])
def test_a_dripping_answer_is_hung_up_on_at_the_deadline(client, opening):
    hung_up = threading.Event()

    def drip(handler, _):
        handler.close_connection = True
        try:
            handler.wfile.write(b"HTTP/1.1 200 OK\r\n" + opening)
            for _ in range(600):
                time.sleep(0.05)
                handler.wfile.write(b" ")
        except ConnectionError:
            hung_up.set()

    with serving(drip) as server:
        verdict = Verifier(client(server), deadline=1.5).verify(MESSAGES, PLAN, TOOLS)
        assert verdict.cause == "timeout"
        assert hung_up.wait(15)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_opens_its_own_connection_and_the_parent_keeps_its():
    program = """
import os, sys, types
from spex_agents import Verifier
from tests.models.providers import langchain_anthropic, langchain_chat, sdk_chat
from tests.support.verifying import MESSAGES, PLAN, TOOLS
server = types.SimpleNamespace(origin=sys.argv[1], url=sys.argv[1] + "/v1")
for client in (sdk_chat, langchain_chat, langchain_anthropic):
    verifier = Verifier(client(server))
    assert verifier.verify(MESSAGES, PLAN, TOOLS)
    if os.fork() == 0:
        os._exit(not verifier.verify(MESSAGES, PLAN, TOOLS))
    assert os.wait()[1] == 0 and verifier.verify(MESSAGES, PLAN, TOOLS)
"""
    connections = []

    def answer(handler, body):
        connections.append(handler)
        write = wire.message_body if handler.path.endswith("messages") else wire.chat_body
        data = json.dumps(write(body, pays())).encode()
        head = f"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: {len(data)}"
        handler.wfile.write(head.encode() + b"\r\n\r\n" + data)

    with serving(answer) as server:
        command = [sys.executable, "-c", program, server.origin]
        subprocess.run(command, cwd=Path(__file__).parents[2], check=True)
    assert len(connections) == 9
    for before, child, after in zip(*[iter(connections)] * 3, strict=True):
        assert child is not before is after
