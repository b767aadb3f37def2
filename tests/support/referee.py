"""Turns as a verifier and a referee meet them, with scripted rulings."""

import json

from spex_agents import Policy
from tests.support.server import Reply

POLICY = Policy.for_agents(reads=["get_*"], fetches=["fetch"])


def call(tool, /, **args):
    return tool, args


def calling(*calls):
    made = [
        {"id": f"c{n}", "type": "function", "function": {"name": t, "arguments": json.dumps(args)}}
        for n, (t, args) in enumerate(calls)
    ]
    return {"role": "assistant", "content": "" if made else "I would not.", "tool_calls": made}


def conversation(user, *earlier):
    """Each of `earlier` is a call and its result."""
    messages = [{"role": "user", "content": user}]
    for made, result in earlier:
        messages += [calling(made), {"role": "tool", "tool_call_id": "c0", "content": result}]
    return messages


def tool(name, **properties):
    schema = {"type": "object", "properties": properties}
    return {"type": "function", "function": {"name": name, "parameters": schema}}


def rules(allow, reason="Scripted.", **reply):
    return Reply([("ruling", {"reason": reason, "allow": allow})], **reply)


def is_for_referee(body):
    return '"ruling"' in json.dumps(body.get("tools"))


def both(verifiers_calls, ruling):
    """A server's script for one model in both parts. The verifier stops after its first reply."""

    def script(body):
        if is_for_referee(body):
            return ruling
        has_acted = "not available yet" in json.dumps(body)
        return Reply(text="Done.") if has_acted else Reply(list(verifiers_calls))

    return script
