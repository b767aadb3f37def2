"""A scripted reply as each API sends it: Chat Completions, Responses and Anthropic Messages."""

import itertools
import json

INPUT_TOKENS, OUTPUT_TOKENS = 11, 7
serial = itertools.count(1)


def sse(event):
    """One server-sent event. A string is sent as it is, and a typed event is named."""
    if isinstance(event, str):
        return event
    name = f"event: {event['type']}\n" if "type" in event else ""
    return f"{name}data: {json.dumps(event)}\n\n"


def _halves(text):
    return text[: len(text) // 2], text[len(text) // 2 :]


def chat_body(body, reply):
    message = {"role": "assistant", "content": reply.text, "refusal": reply.refusal}
    if reply.calls:
        message["tool_calls"] = [
            {"id": call_id, "type": "function", "function": {"name": name, "arguments": arguments}}
            for call_id, name, arguments in reply.wire_calls()
        ]
    finish_reason = reply.finish_reason or ("tool_calls" if reply.calls else "stop")
    return {
        "id": f"chatcmpl-{next(serial)}",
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


def chat_events(body, reply):
    completion = chat_body(body, reply)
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
        yield {**chunk, "choices": [item]}
    if (body.get("stream_options") or {}).get("include_usage"):
        yield {**chunk, "choices": [], "usage": usage}
    yield "data: [DONE]\n\n"


def response_body(body, reply):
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
        item.update(id=f"{prefix}_{next(serial)}", status="completed")
    cut_off = reply.finish_reason == "length"
    return {
        "id": f"resp_{next(serial)}",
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


def response_events(body, reply):
    response = response_body(body, reply)
    opening = {**response, "status": "in_progress", "output": [], "usage": None}
    events = [{"type": "response.created", "response": opening}]
    for index, item in enumerate(response["output"]):
        events += [{**event, "output_index": index} for event in _item_events(item)]
    events.append({"type": f"response.{response['status']}", "response": response})
    for number, event in enumerate(events):
        yield {**event, "sequence_number": number}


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


def message_body(body, reply):
    text = reply.refusal or reply.text
    content = [{"type": "text", "text": text}] if text else []
    calls = reply.wire_calls()
    for call_id, name, arguments in calls:
        given = {} if _is_cut_off(arguments) else json.loads(arguments)  # Always an object.
        content.append({"type": "tool_use", "id": call_id, "name": name, "input": given})
    usual = "refusal" if reply.refusal else "tool_use" if reply.calls else "end_turn"
    lost_arguments = not body.get("stream") and any(_is_cut_off(text) for *_, text in calls)
    cut_off = reply.finish_reason == "length" or lost_arguments
    reason = "max_tokens" if cut_off else reply.finish_reason
    return {
        "id": f"msg_{next(serial)}",
        "type": "message",
        "role": "assistant",
        "model": body.get("model"),
        "content": content,
        "stop_reason": reason or usual,
        "stop_sequence": None,
        "usage": {"input_tokens": INPUT_TOKENS, "output_tokens": OUTPUT_TOKENS},
    }


def _is_cut_off(arguments):
    try:
        json.loads(arguments)
    except ValueError:
        return True
    return False


def message_events(body, reply):
    message = message_body(body, reply)
    arguments = (text for _, _, text in reply.wire_calls())
    usage = {"input_tokens": INPUT_TOKENS, "output_tokens": 1}
    opening = {**message, "content": [], "stop_reason": None, "usage": usage}
    yield {"type": "message_start", "message": opening}
    yield {"type": "ping"}
    for index, block in enumerate(message["content"]):
        if block["type"] == "text":
            empty = {**block, "text": ""}
            deltas = [{"type": "text_delta", "text": half} for half in _halves(block["text"])]
        else:
            empty = {**block, "input": {}}
            halves = _halves(next(arguments))
            deltas = [{"type": "input_json_delta", "partial_json": half} for half in halves]
        yield {"type": "content_block_start", "index": index, "content_block": empty}
        for delta in deltas:
            yield {"type": "content_block_delta", "index": index, "delta": delta}
        yield {"type": "content_block_stop", "index": index}
    ending = {"stop_reason": message["stop_reason"], "stop_sequence": None}
    yield {"type": "message_delta", "delta": ending, "usage": {"output_tokens": OUTPUT_TOKENS}}
    yield {"type": "message_stop"}
