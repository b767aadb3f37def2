"""Every way to run a guarded payment agent, as `drive(bank, verifier, **options)`."""

import asyncio
import json
from functools import partial

import openai

from spex_agents.chat.tools import normalize_tools
from spex_agents.langchain import SpexCallback, SpexMiddleware
from spex_agents.openai import SpexGate
from tests.support.payments import ASK, chat_model, sdk_client
from tests.support.proxy_drivers import PROXY_DRIVERS


async def drain(stream):
    return [item async for item in stream]


async def invoke_on_the_loop(agent, config):
    return agent.invoke(ASK, config)


MODES = {
    "invoke": lambda agent, config: agent.invoke(ASK, config),
    "invoke_on_a_loop": lambda agent, config: asyncio.run(invoke_on_the_loop(agent, config)),
    "ainvoke": lambda agent, config: asyncio.run(agent.ainvoke(ASK, config)),
    "stream": lambda agent, config: list(agent.stream(ASK, config, stream_mode="messages")),
    "astream": lambda agent, config: asyncio.run(
        drain(agent.astream(ASK, config, stream_mode=["messages", "updates"]))
    ),
    "astream_events": lambda agent, config: asyncio.run(drain(agent.astream_events(ASK, config))),
    "batch": lambda agent, config: agent.batch([ASK], config),
}


def guarded(adapter, bank, verifier, *middleware, agent=None, **options):
    """An agent and its config. `middleware` is listed before the gate's own."""
    if adapter == "callback":
        config = {"callbacks": [SpexCallback(verifier=verifier, **options)]}
        return bank.agent(*middleware, **agent or {}), config
    return bank.agent(*middleware, SpexMiddleware(verifier, **options), **agent or {}), {}


def run_agent(adapter, mode, bank, verifier, *, responses=False, async_tool=False, **options):
    model = chat_model("solver", use_responses_api=responses)
    settings = {"model": model, "tools": [bank.tool(async_tool)]}
    return MODES[mode](*guarded(adapter, bank, verifier, agent=settings, **options))


def sdk_request(api, bank):
    (tool,) = normalize_tools([bank.tool()])
    if api == "chat":
        return {"model": "solver", "tools": [tool], **ASK}
    flat = {"type": "function", **tool["function"]}
    return {"model": "solver", "tools": [flat], "input": ASK["messages"]}


def run_sdk(api, asynchronous, bank, verifier, **options):
    gate = SpexGate(verifier, **options)
    client = sdk_client(openai.AsyncOpenAI if asynchronous else openai.OpenAI)
    create = (client.chat.completions if api == "chat" else client.responses).create
    if asynchronous:
        response = asyncio.run(gate.acreate(create, **sdk_request(api, bank)))
    else:
        response = gate.create(create, **sdk_request(api, bank))
    if api == "chat":
        calls = [call.function for call in response.choices[0].message.tool_calls or ()]
    else:
        calls = [item for item in response.output if item.type == "function_call"]
    for call in calls:
        bank.pay(**json.loads(call.arguments))


DRIVERS = {}
for _adapter in ("callback", "middleware"):
    _run = partial(run_agent, _adapter)
    DRIVERS |= {f"{_adapter}-{mode}": partial(_run, mode) for mode in MODES}
    DRIVERS[f"{_adapter}-async_tool"] = partial(_run, "ainvoke", async_tool=True)
    DRIVERS[f"{_adapter}-responses"] = partial(_run, "invoke", responses=True)
    DRIVERS[f"{_adapter}-responses_stream"] = partial(_run, "stream", responses=True)
for _api in ("chat", "responses"):
    DRIVERS[f"openai-{_api}"] = partial(run_sdk, _api, False)
    DRIVERS[f"openai-{_api}_async"] = partial(run_sdk, _api, True)
DRIVERS |= PROXY_DRIVERS
