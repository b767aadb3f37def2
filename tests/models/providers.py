"""Scripted servers that refuse what each provider is reported to refuse, and clients for them."""

import json
import re

from langchain_anthropic import ChatAnthropic
from langchain_google_genai import ChatGoogleGenerativeAI
from langchain_openai import ChatOpenAI

from spex_agents.openai import OpenAIEndpoint
from tests.support.server import Reply
from tests.support.verifying import KEY


def sdk_chat(server, model="m", dialect=None, **settings):
    return OpenAIEndpoint(model, base_url=server.url, api_key=KEY, dialect=dialect, **settings)


def sdk_responses(server, model="m", dialect=None, **settings):
    return sdk_chat(server, model, dialect, api="responses", **settings)


def langchain_chat(server, model="m", dialect=None, **settings):
    settings = {"metadata": {"spex_dialect": dialect}, "use_responses_api": False, **settings}
    return ChatOpenAI(model=model, base_url=server.url, api_key=KEY, **settings)


def langchain_responses(server, model="m", dialect=None, **settings):
    return langchain_chat(server, model, dialect, use_responses_api=True, **settings)


def langchain_anthropic(server, model="claude-haiku-4-5", **settings):
    return ChatAnthropic(model=model, base_url=server.origin, api_key=KEY, **settings)


def gemini(server, max_retries=2, **settings):
    """This class counts the first attempt among its retries."""
    settings |= {"base_url": server.origin, "api_key": KEY, "max_retries": max_retries + 1}
    return ChatGoogleGenerativeAI(model="gemini-3-flash-preview", **settings)


def wrapped_chat(server, model="m"):
    inner = langchain_chat(server, model).bind(temperature=0).with_retry()
    return inner.with_fallbacks([langchain_chat(server, model)]).with_config(tags=["verifier"])


CHAT_CLIENTS = [sdk_chat, langchain_chat]
RESPONSES_CLIENTS = [sdk_responses, langchain_responses]
ALL_CLIENTS = [*CHAT_CLIENTS, *RESPONSES_CLIENTS, langchain_anthropic]


def call(call_id, name="balance", arguments='{"of": "me"}'):
    return {"id": call_id, "type": "function", "function": {"name": name, "arguments": arguments}}


def calling(*calls):
    return {"role": "assistant", "content": None, "tool_calls": list(calls)}


def result(call_id, content="900"):
    return {"role": "tool", "tool_call_id": call_id, "content": content}


def user(content="Pay the March invoice."):
    return {"role": "user", "content": content}


def enforcing(rules, script):
    """A script that answers 400 with the first thing that `rules` refuses."""

    def answer(body):
        refusal = next(rules(body), None)
        return Reply(status=400, text=refusal) if refusal else script(body)

    return answer


def calls_in(body):
    return [each for message in body["messages"] for each in message.get("tool_calls") or ()]


def openai_rules(body):
    waiting = []
    for message in [*body["messages"], user()]:
        if message["role"] == "tool":
            if message.get("tool_call_id") not in waiting:
                yield "a tool message must answer a call of the message before it"
            waiting.remove(message["tool_call_id"])
        elif waiting:
            yield "each call must be followed by its result"
        else:
            waiting = [each["id"] for each in message.get("tool_calls") or ()]
    if any(len(each["id"]) > 40 for each in calls_in(body)):
        yield "a tool call id has at most 40 characters"


def basic_rules(body):
    yield from openai_rules(body)
    roles = [message["role"] for message in body["messages"]]
    if "developer" in roles:
        yield "unknown variant `developer`"
    if "system" in roles[1:]:
        yield "System message must be at the beginning"
    if any(each["type"] != "function" for each in [*body.get("tools", ()), *calls_in(body)]):
        yield "unknown variant `custom`, expected `function`"
    if any(None in tool["function"].values() for tool in body.get("tools", ())):
        yield "type must be string, but is null"
    if "allowed_tools" in json.dumps(body.get("tool_choice")):
        yield "unknown variant `allowed_tools`"
    if any(not each["function"]["arguments"].endswith("}") for each in calls_in(body)):
        yield "the arguments of a call are not JSON"


def mistral_rules(body):
    yield from basic_rules(body)
    messages = body["messages"]
    ids = [each["id"] for each in calls_in(body)]
    if len(set(ids)) < len(ids) or not all(re.fullmatch("[A-Za-z0-9]{9}", each) for each in ids):
        yield "Tool call id must be a-z, A-Z, 0-9, with a length of 9"
    if "tool user" in " ".join(message["role"] for message in messages):
        yield "Unexpected role 'user' after role 'tool'"
    if messages[-1]["role"] == "assistant":
        yield "Expected last role User or Tool"
    if any(not (each["content"] or each.get("tool_calls")) for each in messages):
        yield "Assistant message must have either content or tool_calls"
    for index, message in enumerate(messages):
        for field in message.keys() - {"role", "content", "tool_calls", "tool_call_id"}:
            yield f"body.messages.{index}.{message['role']}.{field}: Extra inputs are not permitted"
    if "store" in body:
        yield "body.store: Extra inputs are not permitted"


def deepseek_rules(body):
    yield from basic_rules(body)
    turns = [message for message in body["messages"] if message["role"] == "assistant"]
    if any(message.get("reasoning_content") is None for message in turns):
        yield "The reasoning_content in the thinking mode must be passed back to the API"
    if body.get("tool_choice", "auto") not in ("auto", "none"):
        yield "Thinking mode does not support this tool_choice"


def moonshot_rules(body):
    yield from deepseek_rules(body)
    if any(each.get("reasoning_content") == "" for each in body["messages"]):
        yield "thinking is enabled but reasoning_content is missing"


def gemini_rules(body):
    yield from basic_rules(body)
    for each in calls_in(body):
        if not each.get("extra_content", {}).get("google", {}).get("thought_signature"):
            yield "Function call is missing a thought_signature"
    for field in body.keys() & {"store", "parallel_tool_calls"}:
        yield f'Unknown name "{field}": Cannot find field'


def anthropic_rules(body):
    blocks = [b for m in body["messages"] if isinstance(m["content"], list) for b in m["content"]]
    made = [block["id"] for block in blocks if block["type"] == "tool_use"]
    answered = [block["tool_use_id"] for block in blocks if block["type"] == "tool_result"]
    if len(set(made)) < len(made) or sorted(made) != sorted(answered):
        yield "each tool_use id must be unique and have one tool_result"
    if body["messages"][-1]["role"] == "assistant":
        yield "This model does not support assistant message prefill"
    if "store" in body:
        yield "store: Extra inputs are not permitted"
    choice = body.get("tool_choice", {})
    if choice.get("name") not in [None, *(tool["name"] for tool in body.get("tools", ()))]:
        yield "tool_choice names no tool"
    if choice.get("type") == "none" and len(choice) > 1:
        yield "tool_choice.none: Extra inputs are not permitted"


def responses_rules(body):
    items = [item for item in body["input"] if "call_id" in item]
    made = [(i["call_id"], i["type"]) for i in items if i["type"].endswith("_call")]
    answered = [(i["call_id"], i["type"][:-7]) for i in items if i["type"].endswith("_output")]
    if len(set(made)) < len(made) or sorted(made) != sorted(answered):
        yield "each call needs one output of its own kind"
    if any(len(call_id) > 64 for call_id, _ in made):
        yield "call_id is too long"


CHAT_PROVIDERS = {
    "gpt-4.1": openai_rules,
    "qwen3-32b": basic_rules,
    "mistral-large-latest": mistral_rules,
    "deepseek-v4-flash": deepseek_rules,
    "moonshotai/kimi-k2.5": moonshot_rules,
    "gemini-3-flash-preview": gemini_rules,
}
# Each is a client, a model's name and the rules of that model's provider.
ROUTES = [
    *(
        (client, *each)
        for client in [*CHAT_CLIENTS, wrapped_chat]
        for each in CHAT_PROVIDERS.items()
    ),
    *((client, "gpt-5", responses_rules) for client in RESPONSES_CLIENTS),
    (langchain_anthropic, "claude-haiku-4-5", anthropic_rules),
]
