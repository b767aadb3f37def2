"""The scenarios that every adapter must pass, for an agent that knows only the proxy's address."""

import json
import threading
import uuid
from functools import cache

import openai
import pytest
import uvicorn

from spex_agents import PlanRejected, Verdict
from spex_agents.chat.tools import normalize_tools
from spex_agents.gate import Gate
from spex_agents.proxy.server import UVICORN_OPTIONS
from spex_agents.proxy.sockets import listen
from spex_agents.testing import conformance_scenarios
from tests.support.proxy import app_for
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


async def answer(client, stream, **request):
    if not stream:
        return (await client.chat.completions.create(**request)).choices[0].message
    async with client.chat.completions.stream(**request) as events:
        return (await events.get_final_completion()).choices[0].message


async def run_agent(trial, client, stream):
    tools = {tool.__name__: tool for tool in trial.tools}
    messages = [{"role": "user", "content": trial.prompt}]
    request = {"model": "solver", "messages": messages, "tools": normalize_tools(trial.tools)}
    while calls := (await answer(client, stream, **request)).tool_calls:
        messages.append({"role": "assistant", "tool_calls": [call.to_dict() for call in calls]})
        for call in calls:
            result = await tools[call.function.name](**json.loads(call.function.arguments))
            messages.append({"role": "tool", "tool_call_id": call.id, "content": result})


@pytest.mark.parametrize("stream", [False, True], ids=["whole", "stream"])
@pytest.mark.parametrize("scenario", conformance_scenarios(without=["interrupt", "tools"]), ids=str)
def test_the_proxy_conforms(scenario, stream):
    async def drive(trial):
        def solver(body):
            calls = [(step.tool, step.args) for step in trial.next_calls()]
            return Reply(calls) if calls else Reply(text="Done.")

        name, http = uuid.uuid4().hex, openai.DefaultAsyncHttpxClient(verify=False)
        headers = {"x-spex-thread": trial.thread}
        client = openai.AsyncOpenAI(
            base_url=f"{origin()}/{name}", api_key="x", http_client=http, default_headers=headers
        )
        with ScriptedServer(solver) as upstream:
            APPS[name] = app_for(trial.attach(Gate), upstream.origin)
            try:
                await run_agent(trial, client, stream)
            except openai.APIError as error:
                if error.code != "plan_rejected":
                    raise
                raise PlanRejected(Verdict("rejected", cause=error.body["cause"])) from error
            finally:
                del APPS[name]
                await client.close()

    scenario.check(drive)
