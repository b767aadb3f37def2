import asyncio

import pytest
from agents import (
    Agent,
    OpenAIChatCompletionsModel,
    OpenAIResponsesModel,
    RunConfig,
    Runner,
    function_tool,
)
from agents.tracing import TracingProcessor, setup
from agents.tracing.provider import DefaultTraceProvider
from openai import AsyncOpenAI

from spex_agents.logs import gaps
from spex_agents.logs.payloads.answer import NO_ARGUMENTS, NO_OUTPUT
from tests.support.reading import ARGS, PAY, SYSTEM, USER, outcomes
from tests.support.server import Reply, ScriptedServer
from tests.support.transcripts import added_by_others, roles, said

PAYING = [Reply([("pay", ARGS), ("pay", ARGS)]), Reply(text="Done.")]
TWICE = f"{PAY}; {PAY}"


class Collector(TracingProcessor):
    def __init__(self):
        self.exported = []

    def on_trace_start(self, item):
        self.exported.append(item.export())

    on_span_end = on_trace_start

    def ignore(self, *_):
        pass

    on_trace_end = on_span_start = shutdown = force_flush = ignore


@function_tool
def pay(to: str, amount: int):
    return "sent"


@pytest.fixture
def trace(monkeypatch):
    """Runs a real agent on a scripted server. Its only trace processor keeps the spans here."""
    collector, provider = Collector(), DefaultTraceProvider()
    provider.set_processors([collector])
    provider.set_disabled(False)
    monkeypatch.setattr(setup, "GLOBAL_TRACE_PROVIDER", provider)

    async def run(url, api, stream, nested, settings):
        async with AsyncOpenAI(base_url=url, api_key="none") as client:
            agent = Agent("payer", instructions="Be careful.", tools=[pay], model=api("m", client))
            if nested:
                agent = agent.clone(tools=[agent.as_tool("payer", "Pays.")])
            config = RunConfig(**settings)
            if not stream:
                await Runner.run(agent, "Pay 5.", run_config=config)
                return
            async for _ in Runner.run_streamed(agent, "Pay 5.", run_config=config).stream_events():
                pass

    def spans(
        replies=PAYING, api=OpenAIChatCompletionsModel, stream=False, nested=False, **settings
    ):
        remaining = iter(replies)
        with ScriptedServer(lambda _: next(remaining)) as server:
            asyncio.run(run(server.url, api, stream, nested, settings))
        return collector.exported

    return spans


@pytest.mark.parametrize("stream", [False, True])
def test_each_generation_is_a_turn_that_can_be_asked_again(read, trace, stream):
    first, last = records = read(*trace(stream=stream, group_id="chat-7"))
    assert outcomes(records) == [TWICE, ""]
    assert first.request.messages == [SYSTEM, USER]
    assert [tool["function"]["name"] for tool in first.request.tools] == ["pay"]
    assert roles(last) == ["system", "user", "assistant", "tool", "tool"]
    assert (first.thread, first.lacks) == ("chat-7", None)
    assert first.time < last.time


def test_a_batch_in_any_order_gives_the_same_turns(read, trace):
    exported = trace()
    records = read({"data": exported[::-1]})
    assert outcomes(records) == [TWICE, ""]
    assert records[0].thread == exported[0]["id"]


def test_a_response_span_gets_the_calls_that_ran_after_it(read, trace):
    records = read(*trace(api=OpenAIResponsesModel))
    assert outcomes(records) == [TWICE, ""]
    assert {record.lacks for record in records} == {gaps.NO_MESSAGES}


@pytest.mark.parametrize(
    ("api", "cause"),
    [(OpenAIChatCompletionsModel, NO_OUTPUT), (OpenAIResponsesModel, NO_ARGUMENTS)],
)
def test_a_trace_without_its_data_gives_no_empty_plan(read, trace, api, cause):
    assert read(*trace(api=api, trace_include_sensitive_data=False))[0].cause == cause


def test_versions_that_kept_no_tools_say_so(read, trace):
    exported = trace()
    for span in exported[1:]:
        span["span_data"].pop("tools", None)
    assert [record.lacks for record in read(*exported)] == [gaps.NO_TOOLS] * 2


def test_the_prompt_of_an_agent_that_runs_as_a_tool_is_not_the_users(read, trace):
    replies = [Reply([("payer", {"input": "Pay acct-1."})]), *PAYING, Reply(text="Done.")]
    outer, inner, *_ = read(*trace(replies, nested=True))
    assert said(outer, "user") == ["Pay 5."]
    assert (said(inner, "user"), added_by_others(inner)) == ([], ["Pay acct-1."])


def test_a_value_of_the_wrong_type_is_an_error_and_no_crash(read_damaged, trace):
    assert read_damaged({"data": trace()[:3]})
