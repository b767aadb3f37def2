"""The request that asks the upstream for a new plan, in each API.

Each function takes the last request, its answer and the gate's feedback. Every call gets the
feedback as its result. An answer whose calls cannot be given results is left out instead.
"""

from typing import Any

from spex_agents.proxy.apis.responses_items import STREAMED_ARGUMENTS, is_call
from spex_agents.proxy.strict_json import Json, read_object


def chat_replan(request: Json, answer: Json, feedback: str) -> Json:
    messages = (choice["message"] for choice in answer["choices"])
    message: Json = next((each for each in messages if each.get("tool_calls")), {})
    calls = message.get("tool_calls", ())
    results = [{"role": "tool", "tool_call_id": c.get("id"), "content": feedback} for c in calls]
    said = {key: value for key, value in message.items() if value} | {"role": "assistant"}
    is_answerable = calls and all(call.get("id") for call in calls)
    more = [said, *results] if is_answerable else [_as_user(feedback)]
    return {**request, "messages": [*request["messages"], *more]}


def messages_replan(request: Json, answer: Json, feedback: str) -> Json:
    blocks = [_with_decoded_input(block) for block in answer["content"] if block.get("text") != ""]
    results = [
        {"type": "tool_result", "tool_use_id": block["id"], "content": feedback, "is_error": True}
        for block in blocks
        if block["type"] == "tool_use"
    ]
    more = [{"role": "assistant", "content": blocks}, _as_user(results)]
    return {**request, "messages": [*request["messages"], *more]}


def responses_replan(request: Json, answer: Json, feedback: str) -> Json:
    items = answer["output"]
    calls = list(filter(is_call, items))
    if request.get("store") is False:  # The provider has kept nothing that an id could stand for.
        sealed = (i for i in items if i["type"] != "reasoning" or i.get("encrypted_content"))
        items = [{key: value for key, value in i.items() if key != "id"} for i in sealed]
    results = [
        {"type": f"{call['type']}_output", "call_id": call.get("call_id"), "output": feedback}
        for call in calls
    ]
    is_answerable = all(call["type"] in STREAMED_ARGUMENTS for call in calls)
    more = [*items, *results] if is_answerable else [_as_user(feedback)]
    given = request.get("input") or []
    return {**request, "input": [*([_as_user(given)] if isinstance(given, str) else given), *more]}


def _as_user(content: Any) -> Json:
    return {"role": "user", "content": content}


def _with_decoded_input(block: Json) -> Json:
    """A stream gives it as text. One that was cut off is sent back empty."""
    if not isinstance(block.get("input"), str):
        return block
    try:
        return {**block, "input": read_object(block["input"])}
    except ValueError:
        return {**block, "input": {}}
