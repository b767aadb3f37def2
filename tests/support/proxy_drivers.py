"""Every way to run a payment agent that knows nothing of the gate but the proxy's address."""

import asyncio
from functools import cache, partial

from spex_agents import PlanRejected, Verdict
from tests.support.payments import ASK, GOOD, QUESTION
from tests.support.proxy import CALLER_KEY, SDK_ERRORS, WAYS, Proxy, error_in


def run_sdk(api, stream, proxy):
    proxy.run(api, stream)


@cache
def _chat_anthropic(origin):
    from langchain_anthropic import ChatAnthropic

    return ChatAnthropic(model="solver", base_url=origin, api_key=CALLER_KEY, streaming=True)


def run_langchain(proxy):
    proxy.bank.agent(model=_chat_anthropic(proxy.origin)).invoke(ASK)


def _async_client(proxy):
    from openai import AsyncOpenAI, DefaultAsyncHttpxClient

    http = DefaultAsyncHttpxClient(verify=False)  # Loading certificates takes longer than a test.
    return AsyncOpenAI(base_url=f"{proxy.origin}/v1", api_key=CALLER_KEY, http_client=http)


async def _agents_sdk(proxy):
    from agents import Agent, OpenAIResponsesModel, Runner, function_tool

    async with _async_client(proxy) as client:
        model = OpenAIResponsesModel("solver", client)
        agent = Agent("payer", model=model, tools=[function_tool(proxy.bank.pay)])
        async for _ in Runner.run_streamed(agent, QUESTION).stream_events():
            pass


async def _pydantic_ai(proxy):
    from pydantic_ai import Agent
    from pydantic_ai.models.openai import OpenAIChatModel
    from pydantic_ai.providers.openai import OpenAIProvider

    async with _async_client(proxy) as client:
        model = OpenAIChatModel("solver", provider=OpenAIProvider(openai_client=client))
        async with Agent(model, tools=[proxy.bank.pay]).run_stream(QUESTION) as result:
            await result.get_output()


def drive(run, bank, verifier, **options):
    """Checks the bytes of a block, and raises it as the other adapters do."""
    proxy = Proxy(bank, verifier, **options)
    try:
        run(proxy)
    except Exception as raised:
        from_sdk = raised if isinstance(raised, SDK_ERRORS) else raised.__cause__
        if not isinstance(from_sdk, SDK_ERRORS):
            raise
        error = error_in(from_sdk)
        assert (error["type"], error["code"]) == ("plan_rejected", "plan_rejected")
        assert len(bank.asked["solver"]) == 1, "the SDK tried again"
        assert proxy.sent_no_call()
        if GOOD["to"] not in str(bank.solver.calls):
            assert GOOD["to"].encode() not in proxy.sent, "the verifier's value was shown"
        verdict = Verdict("error", cause=error["cause"], reason=error["message"])
        raise PlanRejected(verdict) from raised


_RUNS = {
    **{name: partial(run_sdk, *way) for name, way in WAYS.items()},
    "langchain_messages_stream": run_langchain,
    "agents_sdk_responses_stream": lambda proxy: asyncio.run(_agents_sdk(proxy)),
    "pydantic_ai_chat_stream": lambda proxy: asyncio.run(_pydantic_ai(proxy)),
}
PROXY_DRIVERS = {f"proxy-{name}": partial(drive, run) for name, run in _RUNS.items()}
