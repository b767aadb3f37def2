"""Payment agents of the Agents SDK and Pydantic AI, run as `drive(bank, verifier, **options)`."""

import asyncio
from contextlib import contextmanager
from functools import cache, partial

import agents
import anthropic
import openai
import pydantic_ai
from pydantic_ai.models.anthropic import AnthropicModel
from pydantic_ai.models.openai import OpenAIChatModel, OpenAIResponsesModel
from pydantic_ai.providers.anthropic import AnthropicProvider
from pydantic_ai.providers.openai import OpenAIProvider

from spex_agents.openai_agents import guard
from spex_agents.pydantic_ai import SpexCapability
from tests.support.payments import QUESTION, sdk_client


@cache
def sdk_model(api="chat"):
    kind = agents.OpenAIChatCompletionsModel if api == "chat" else agents.OpenAIResponsesModel
    return kind("solver", sdk_client(openai.AsyncOpenAI))


def sdk_agent(bank, api="chat", name="payer", **settings):
    settings.setdefault("tools", [agents.function_tool(bank.pay)])
    return agents.Agent(name, model=sdk_model(api), **settings)


async def stream_sdk_agent(agent, prompt, **settings):
    result = agents.Runner.run_streamed(agent, prompt, **settings)
    async for _ in result.stream_events():
        pass
    return result


@contextmanager
def own_event_loop():
    """`run_sync` leaves a loop open in a thread that has none."""
    with asyncio.Runner() as runner:
        runner.get_loop()
        yield


def sdk_run(agent, prompt=QUESTION, mode="async", **settings):
    if mode == "sync":
        with own_event_loop():
            return agents.Runner.run_sync(agent, prompt, **settings)
    start = stream_sdk_agent if mode == "stream" else agents.Runner.run
    return asyncio.run(start(agent, prompt, **settings))


@cache
def pydantic_model(api="chat"):
    client = sdk_client(openai.AsyncOpenAI)
    if api == "anthropic":
        origin = str(client.base_url).removesuffix("/v1/")
        client = anthropic.AsyncAnthropic(base_url=origin, api_key="x", max_retries=0)
        return AnthropicModel("solver", provider=AnthropicProvider(anthropic_client=client))
    kind = OpenAIChatModel if api == "chat" else OpenAIResponsesModel
    return kind("solver", provider=OpenAIProvider(openai_client=client))


def pydantic_agent(bank, *capabilities, api="chat", **settings):
    settings.setdefault("tools", [bank.pay])
    settings.setdefault("model", pydantic_model(api))
    return pydantic_ai.Agent(capabilities=capabilities, **settings)


async def stream_pydantic_agent(agent, prompt, **settings):
    async with agent.run_stream(prompt, **settings) as result:
        result.output = await result.get_output()
    return result


async def stream_each_node(agent, prompt, **settings):
    async with agent.iter(prompt, **settings) as run:
        async for node in run:
            if agent.is_model_request_node(node) or agent.is_call_tools_node(node):
                async with node.stream(run.ctx) as events:
                    async for _ in events:
                        pass
    return run.result


def pydantic_run(agent, prompt=QUESTION, mode="async", **settings):
    if mode == "sync":
        with own_event_loop():
            return agent.run_sync(prompt, **settings)
    start = {"stream": stream_pydantic_agent, "iter": stream_each_node}.get(mode, type(agent).run)
    return asyncio.run(start(agent, prompt, **settings))


def drive_sdk(api, mode, bank, verifier, **options):
    return sdk_run(guard(sdk_agent(bank, api), verifier, **options), mode=mode)


def drive_pydantic(api, mode, bank, verifier, **options):
    agent = pydantic_agent(bank, SpexCapability(verifier, **options), api=api)
    return pydantic_run(agent, mode=mode)


FRAMEWORK_DRIVERS = {
    f"{adapter}-{api}_{mode}": partial(drive, api, mode)
    for adapter, drive, apis in [
        ("openai_agents", drive_sdk, ["chat", "responses"]),
        ("pydantic_ai", drive_pydantic, ["chat", "responses", "anthropic"]),
    ]
    for api in apis
    for mode in ["async", "stream", *(["sync"] if api == "chat" else [])]
}
