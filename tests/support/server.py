"""A scripted OpenAI-compatible server on loopback, for driving the real clients."""

import hashlib
import itertools
import json
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

INPUT_TOKENS, OUTPUT_TOKENS = 11, 7
_serial = itertools.count(1)


@dataclass
class Reply:
    """`calls` are (name, arguments); a string is sent as it is, so it can be malformed."""

    calls: list = field(default_factory=list)
    text: str | None = None
    status: int = 200
    headers: dict = field(default_factory=dict)
    delay: float = 0.0
    refusal: str | None = None
    finish_reason: str | None = None
    call_ids: list | None = None

    def wire_calls(self):
        ids = self.call_ids or [f"call_{next(_serial)}" for _ in self.calls]
        return [
            (call_id, name, arguments if isinstance(arguments, str) else json.dumps(arguments))
            for call_id, (name, arguments) in zip(ids, self.calls, strict=True)
        ]


class ScriptedServer:
    """Answers each request with `script(body)`. `requests` lists the bodies received.

    Embeddings are not scripted: each is a count of the text's words, hashed into 64 buckets.
    """

    def __init__(self, script):
        self.script = script
        self.requests = []
        self.stopped = threading.Event()

    def __enter__(self):
        self._http = _Server(("127.0.0.1", 0), _Handler)
        self._http.owner = self
        self.url = f"http://127.0.0.1:{self._http.server_port}/v1"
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

    def do_POST(self):
        owner = self.server.owner
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        owner.requests.append(body)
        path = self.path.partition("?")[0]
        if path.endswith("/embeddings"):
            self._send(Reply(), json.dumps(_embeddings(body)))
            return
        reply = owner.script(body)
        owner.stopped.wait(reply.delay)
        responses = path.endswith("/responses")
        if reply.status != 200:
            error = {"message": reply.text or "scripted failure", "type": "scripted"}
            self._send(reply, json.dumps({"error": error}))
        elif body.get("stream"):
            events = (_response_events if responses else _chat_events)(body, reply)
            self._send(reply, "".join(events), "text/event-stream")
        else:
            self._send(reply, json.dumps((_response if responses else _completion)(body, reply)))

    def _send(self, reply, text, content_type="application/json"):
        data = text.encode()
        with suppress(ConnectionError):  # A client that timed out has gone.
            self.send_response(reply.status)
            headers = {"Content-Type": content_type, "Content-Length": len(data), **reply.headers}
            for name, value in headers.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(data)


def _halves(text):
    return text[: len(text) // 2], text[len(text) // 2 :]


def _completion(body, reply):
    message = {"role": "assistant", "content": reply.text, "refusal": reply.refusal}
    if reply.calls:
        message["tool_calls"] = [
            {"id": call_id, "type": "function", "function": {"name": name, "arguments": arguments}}
            for call_id, name, arguments in reply.wire_calls()
        ]
    finish_reason = reply.finish_reason or ("tool_calls" if reply.calls else "stop")
    return {
        "id": f"chatcmpl-{next(_serial)}",
        "object": "chat.completion",
        "created": 0,
        "model": body.get("model"),
        "choices": [{"index": 0, "message": message, "finish_reason": finish_reason}],
        "usage": {
            "prompt_tokens": INPUT_TOKENS,
            "completion_tokens": OUTPUT_TOKENS,
            "total_tokens": INPUT_TOKENS + OUTPUT_TOKENS,
        },
    }


def _chat_events(body, reply):
    completion = _completion(body, reply)
    (choice,), usage = completion.pop("choices"), completion.pop("usage")
    deltas = [{"role": "assistant", "content": ""}]
    deltas += [{"content": half} for half in _halves(reply.text or "") if half]
    if reply.refusal:
        deltas.append({"refusal": reply.refusal})
    for index, call in enumerate(choice["message"].get("tool_calls", [])):
        opening = {**call, "index": index, "function": {**call["function"], "arguments": ""}}
        deltas.append({"tool_calls": [opening]})
        for half in _halves(call["function"]["arguments"]):
            deltas.append({"tool_calls": [{"index": index, "function": {"arguments": half}}]})
    choices = [{"index": 0, "delta": delta, "finish_reason": None} for delta in deltas]
    choices.append({"index": 0, "delta": {}, "finish_reason": choice["finish_reason"]})
    chunk = {**completion, "object": "chat.completion.chunk"}
    for item in choices:
        yield f"data: {json.dumps({**chunk, 'choices': [item]})}\n\n"
    if (body.get("stream_options") or {}).get("include_usage"):
        yield f"data: {json.dumps({**chunk, 'choices': [], 'usage': usage})}\n\n"
    yield "data: [DONE]\n\n"


def _response(body, reply):
    output = []
    if reply.text is not None or reply.refusal:
        part = {"type": "output_text", "text": reply.text, "annotations": []}
        if reply.refusal:
            part = {"type": "refusal", "refusal": reply.refusal}
        output.append({"type": "message", "role": "assistant", "content": [part]})
    for call_id, name, arguments in reply.wire_calls():
        output.append(
            {"type": "function_call", "call_id": call_id, "name": name, "arguments": arguments}
        )
    for item in output:
        prefix = "msg" if item["type"] == "message" else "fc"
        item.update(id=f"{prefix}_{next(_serial)}", status="completed")
    cut_off = reply.finish_reason == "length"
    return {
        "id": f"resp_{next(_serial)}",
        "object": "response",
        "created_at": 0,
        "model": body.get("model"),
        "status": "incomplete" if cut_off else "completed",
        "incomplete_details": {"reason": "max_output_tokens"} if cut_off else None,
        "output": output,
        "parallel_tool_calls": True,
        "tool_choice": "auto",
        "tools": [],
        "usage": {
            "input_tokens": INPUT_TOKENS,
            "input_tokens_details": {"cached_tokens": 0},
            "output_tokens": OUTPUT_TOKENS,
            "output_tokens_details": {"reasoning_tokens": 0},
            "total_tokens": INPUT_TOKENS + OUTPUT_TOKENS,
        },
    }


def _response_events(body, reply):
    response = _response(body, reply)
    opening = {**response, "status": "in_progress", "output": [], "usage": None}
    events = [{"type": "response.created", "response": opening}]
    for index, item in enumerate(response["output"]):
        events += [{**event, "output_index": index} for event in _item_events(item)]
    events.append({"type": f"response.{response['status']}", "response": response})
    for number, event in enumerate(events):
        data = json.dumps({**event, "sequence_number": number})
        yield f"event: {event['type']}\ndata: {data}\n\n"


def _item_events(item):
    place = {"item_id": item["id"]}
    if item["type"] == "function_call":
        yield {"type": "response.output_item.added", "item": {**item, "arguments": ""}}
        for half in _halves(item["arguments"]):
            yield {"type": "response.function_call_arguments.delta", "delta": half, **place}
    else:
        (part,), place = item["content"], {**place, "content_index": 0}
        kind, key = part["type"], "text" if "text" in part else "refusal"
        yield {"type": "response.output_item.added", "item": {**item, "content": []}}
        yield {"type": "response.content_part.added", "part": {**part, key: ""}, **place}
        for half in _halves(part[key]):
            yield {"type": f"response.{kind}.delta", "delta": half, "logprobs": [], **place}
        yield {"type": f"response.{kind}.done", key: part[key], "logprobs": [], **place}
    yield {"type": "response.output_item.done", "item": item}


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
