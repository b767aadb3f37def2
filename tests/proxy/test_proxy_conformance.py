"""The scenarios that every adapter must pass, for an agent that knows only the proxy's address."""

import json
import threading
import uuid
from functools import cache

import anthropic
import openai
import pytest
import uvicorn

from spex_agents import PlanRejected, Verdict
from spex_agents.chat.tools import normalize_tools
from spex_agents.gate import Gate
from spex_agents.proxy.server import UVICORN_OPTIONS
from spex_agents.proxy.sockets import listen
from spex_agents.testing import conformance_scenarios
from tests.support.proxy import SDK_ERRORS, app_for, error_in
from tests.support.server import Reply, ScriptedServer

APPS = {}


async def by_base_path(scope, receive, send):
    """Trials run at the same time, so each has a proxy under a path of its own."""
    await APPS[scope["path"].split("/")[1]](scope, receive, send)


@cache
def origin():
    listener = listen("127.0.0.1", 0)
    server = uvicorn.Server(uvicorn.Config(by_base_path, log_config=None, **UVICORN_OPTIONS))
    threading.Thread(target=server.run, args=([listener],), daemon=True).start()
    return f"http://127.0.0.1:{listener.getsockname()[1]}"


async def final(resource, name, stream, **request):
    if not stream:
        return await resource.create(model="solver", **request)
    async with resource.stream(model="solver", **request) as events:
        return await getattr(events, f"get_final_{name}")()


async def chat_turn(client, stream, history, tools, run):
    # Older releases of the client stream only strict tools.
    tools = [{"type": "function", "function": {**tool, "strict": True}} for tool in tools]
    answer = await final(
        client.chat.completions, "completion", stream, messages=history, tools=tools
    )
    calls = answer.choices[0].message.tool_calls or []
    history.append({"role": "assistant", "tool_calls": [call.to_dict() for call in calls]})
    for call in calls:
        result = await run(call.function.name, json.loads(call.function.arguments))
        history.append({"role": "tool", "tool_call_id": call.id, "content": result})
    return calls


async def responses_turn(client, stream, history, tools, run):
    """Like the AI SDK, it refers to the model's items by their ids."""
    tools = [{"type": "function", **tool} for tool in tools]
    answer = await final(client.responses, "response", stream, input=history, tools=tools)
    history += [{"type": "item_reference", "id": item.id} for item in answer.output]
    calls = [item for item in answer.output if item.type == "function_call"]
    for call in calls:
        result = await run(call.name, json.loads(call.arguments))
        history.append({"type": "function_call_output", "call_id": call.call_id, "output": result})
    return calls


async def messages_turn(client, stream, history, tools, run):
    tools = [{"name": tool["name"], "input_schema": tool["parameters"]} for tool in tools]
    answer = await final(
        client.messages, "message", stream, messages=history, tools=tools, max_tokens=99
    )
    calls = [block for block in answer.content if block.type == "tool_use"]
    results = [
        {"type": "tool_result", "tool_use_id": call.id, "content": await run(call.name, call.input)}
        for call in calls
    ]
    history += [{"role": "assistant", "content": calls}, {"role": "user", "content": results}]
    return calls


TURNS = {"chat": chat_turn, "responses": responses_turn, "messages": messages_turn}


async def run_agent(trial, base_url, api, stream):
    sdk, kind = (anthropic, "AsyncAnthropic") if api == "messages" else (openai, "AsyncOpenAI")
    http, headers = sdk.DefaultAsyncHttpxClient(verify=False), {"x-spex-thread": trial.thread}
    client = getattr(sdk, kind)(
        base_url=base_url, api_key="x", http_client=http, default_headers=headers
    )
    by_name = {tool.__name__: tool for tool in trial.tools}
    tools = [tool["function"] for tool in normalize_tools(trial.tools)]
    history = [{"role": "user", "content": trial.prompt}]
    async with client:
        while await TURNS[api](
            client, stream, history, tools, lambda name, args: by_name[name](**args)
        ):
            pass


@pytest.mark.parametrize("scenario", conformance_scenarios(without=["interrupt", "tools"]), ids=str)
def test_the_proxy_conforms(scenario, way):
    async def drive(trial):
        def solver(body):
            calls = [(step.tool, step.args) for step in trial.next_calls()]
            return Reply(calls) if calls else Reply(text="Done.")

        name = uuid.uuid4().hex
        with ScriptedServer(solver) as upstream:
            APPS[name] = app_for(trial.attach(Gate), upstream.origin)
            try:
                await run_agent(trial, f"{origin()}/{name}", *way)
            except SDK_ERRORS as error:
                if error_in(error)["code"] != "plan_rejected":
                    raise
                raise PlanRejected(Verdict("rejected", cause=error_in(error)["cause"])) from error
            finally:
                del APPS[name]

    scenario.check(drive)
