"""Chat messages and tools, written briefly."""

import json


def said(role, content):
    return {"role": role, "content": content}


def exchange(tool_name, result, /, **args):
    function = {"name": tool_name, "arguments": json.dumps(args)}
    call = {"id": "call_0", "type": "function", "function": function}
    return [
        said("assistant", None) | {"tool_calls": [call]},
        said("tool", result) | {"tool_call_id": "call_0"},
    ]


def tool(name, /, **properties):
    parameters = {"type": "object", "properties": properties}
    return {"type": "function", "function": {"name": name, "parameters": parameters}}
