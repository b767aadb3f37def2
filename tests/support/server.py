"""A scripted model server on loopback, for driving the real openai and anthropic clients."""

import hashlib
import json
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support import wire
from tests.support.wire import INPUT_TOKENS, OUTPUT_TOKENS

__all__ = ["INPUT_TOKENS", "OUTPUT_TOKENS", "Reply", "ScriptedServer"]

_BODIES = {"responses": wire.response_body, "messages": wire.message_body}
_EVENTS = {"responses": wire.response_events, "messages": wire.message_events}


@dataclass
class Reply:
    """`calls` are (name, arguments); a string is sent as it is, so it can be malformed.

    `edit` gets the body, or the list of a stream's events, and returns what to send instead:
    a body, text or bytes; or for a stream any iterable of events, each sent as it comes.
    """

    calls: list = field(default_factory=list)
    text: str | None = None
    status: int = 200
    headers: dict = field(default_factory=dict)
    delay: float = 0.0
    refusal: str | None = None
    finish_reason: str | None = None
    call_ids: list | None = None
    edit: Callable = lambda answer: answer

    def wire_calls(self):
        ids = self.call_ids or [f"call_{next(wire.serial)}" for _ in self.calls]
        return [
            (call_id, name, arguments if isinstance(arguments, str) else json.dumps(arguments))
            for call_id, (name, arguments) in zip(ids, self.calls, strict=True)
        ]


class ScriptedServer:
    """Answers each request with `script(body)`. `requests` lists the bodies received.

    The path picks the API. Give an openai client `url`, and an anthropic client `origin`.
    `received` lists each request's method, path and headers.
    Embeddings are not scripted: each is a count of the text's words, hashed into 64 buckets.
    """

    def __init__(self, script):
        self.script = script
        self.requests = []
        self.received = []
        self.stopped = threading.Event()

    def __enter__(self):
        self._http = _Server(("127.0.0.1", 0), _Handler)
        self._http.owner = self
        self.origin = f"http://127.0.0.1:{self._http.server_port}"
        self.url = f"{self.origin}/v1"
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.stopped.set()
        self._http.shutdown()
        self._http.server_close()


class _Server(ThreadingHTTPServer):
    request_queue_size = 1024


class _Handler(BaseHTTPRequestHandler):
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_GET(self):
        self.server.owner.received.append((self.command, self.path, self.headers))
        self._send(Reply(), {"object": "list", "data": [{"id": "scripted", "object": "model"}]})

    def do_POST(self):
        owner = self.server.owner
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        owner.requests.append(body)
        owner.received.append((self.command, self.path, self.headers))
        route = self.path.partition("?")[0].rpartition("/")[2]
        if route == "embeddings":
            self._send(Reply(), _embeddings(body))
            return
        reply = owner.script(body)
        owner.stopped.wait(reply.delay)
        if reply.status != 200:
            error = {"error": {"message": reply.text or "scripted failure", "type": "scripted"}}
            self._send(reply, {"type": "error", **error} if route == "messages" else error)
        elif body.get("stream"):
            self._stream(reply, list(_EVENTS.get(route, wire.chat_events)(body, reply)))
        else:
            self._send(reply, _BODIES.get(route, wire.chat_body)(body, reply))

    def _send(self, reply, body):
        body = reply.edit(body)
        data = json.dumps(body) if isinstance(body, dict) else body
        data = data.encode() if isinstance(data, str) else data
        with suppress(ConnectionError):  # A client that timed out has gone.
            self._start(reply, {"Content-Type": "application/json", "Content-Length": len(data)})
            self.wfile.write(data)

    def _stream(self, reply, events):
        with suppress(ConnectionError):
            self._start(reply, {"Content-Type": "text/event-stream"})
            for event in reply.edit(events):
                self.wfile.write(event if isinstance(event, bytes) else wire.sse(event).encode())

    def _start(self, reply, headers):
        self.send_response(reply.status)
        for name, value in {**headers, **reply.headers}.items():
            self.send_header(name, str(value))
        self.end_headers()


def _embeddings(body):
    texts = [body["input"]] if isinstance(body["input"], str) else body["input"]
    return {
        "object": "list",
        "model": body.get("model"),
        "data": [
            {"object": "embedding", "index": index, "embedding": _word_counts(text)}
            for index, text in enumerate(texts)
        ],
        "usage": {"prompt_tokens": INPUT_TOKENS, "total_tokens": INPUT_TOKENS},
    }


def _word_counts(text):
    counts = [0.0] * 64
    for word in text.lower().split():
        counts[hashlib.sha256(word.encode()).digest()[0] % 64] += 1.0
    return counts
