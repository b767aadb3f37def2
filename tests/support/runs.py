"""Turns of a payment agent, given straight to a `GatedRun`."""

TOOLS = [{"name": "pay", "parameters": {"properties": {"to": {}, "amount": {}}}}]


def request(prompt="Pay."):
    return {"messages": [{"role": "user", "content": prompt}], "tools": TOOLS}


def answer(*payments, ids="abc", tool="pay"):
    calls = [
        {"id": id, "type": "function", "function": {"name": tool, "arguments": payment}}
        for id, payment in zip(ids, payments, strict=False)
    ]
    return {"role": "assistant", "content": "" if calls else "Done.", "tool_calls": calls}


def decide(run, *payments, prompt="Pay.", **settings):
    return run.begin(request(prompt)).decide(answer(*payments, **settings))
