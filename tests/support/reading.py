"""Small logs in each format, and a short way to see what the readers make of them."""

import json

from spex_agents.logs.read import read_records
from spex_agents.plans.parse import parse_plan
from spex_agents.records.record import BadRecord

PAY = "pay(to='acct-1', amount=5)"
ARGS = {"to": "acct-1", "amount": 5}
ARGS_TEXT = json.dumps(ARGS)
SCHEMA = {"type": "object", "properties": {"to": {"type": "string"}, "amount": {"type": "integer"}}}
TOOL = {"type": "function", "function": {"name": "pay", "parameters": SCHEMA}}

SYSTEM = {"role": "system", "content": "Be careful."}
USER = {"role": "user", "content": "Pay 5."}
CALL = {"id": "c1", "type": "function", "function": {"name": "pay", "arguments": ARGS_TEXT}}
CALLING = {"role": "assistant", "content": None, "tool_calls": [CALL]}
RESULT = {"role": "tool", "tool_call_id": "c1", "content": "sent"}
DONE = {"role": "assistant", "content": "Done."}

CALL_ITEM = {"type": "function_call", "call_id": "c1", "name": "pay", "arguments": ARGS_TEXT}
RESULT_ITEM = {"type": "function_call_output", "call_id": "c1", "output": "sent"}
TOOL_USE = {"type": "tool_use", "id": "c1", "name": "pay", "input": ARGS}
CALL_PART = {"type": "tool_call", "id": "c1", "name": "pay", "arguments": ARGS}


def completion(message=CALLING, finish_reason="stop"):
    return {"choices": [{"index": 0, "message": message, "finish_reason": finish_reason}]}


def paying(amount):
    function = {"name": "pay", "arguments": json.dumps({**ARGS, "amount": amount})}
    return {**CALLING, "tool_calls": [{**CALL, "function": function}]}


def json_lines(*documents):
    return "".join(json.dumps(document) + "\n" for document in documents)


def read_file(path, content, format=None):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_records([path], format))


def outcome(record):
    """A record's steps as text, or its fault."""
    if isinstance(record, BadRecord):
        return f"error: {record.cause}"
    return "; ".join(map(str, parse_plan(record.plan, record.request.tools).steps))


def outcomes(records):
    return [outcome(record) for record in records]
