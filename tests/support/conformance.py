"""For each adapter, the `drive` that the conformance scenarios take.

Each model is the framework's real client, with a transport that answers from the trial.
"""

import json
import re
from functools import cache, partial
from pathlib import Path

import agents
import httpx2
import openai
import pydantic_ai
from langchain.agents import create_agent
from langchain_openai import ChatOpenAI
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command
from pydantic_ai.models.openai import OpenAIChatModel
from pydantic_ai.providers.openai import OpenAIProvider

from spex_agents.chat.tools import normalize_tools
from spex_agents.gate import Approve, Decline, Edit, Gate
from spex_agents.langchain import SpexCallback, SpexMiddleware
from spex_agents.openai import SpexGate
from spex_agents.openai_agents import guard, resolve
from spex_agents.pydantic_ai import SpexCapability
from tests.support import wire
from tests.support.payments import sdk_client
from tests.support.server import Reply

PAGE = Path(__file__).parents[2] / "docs" / "own-loop.md"


def client_for(trial):
    def answer(request):
        calls = trial.next_calls()
        reply = Reply([(call.tool, call.args) for call in calls], None if calls else "Done.")
        return httpx2.Response(200, json=wire.chat_body(json.loads(request.content), reply))

    http = httpx2.AsyncClient(transport=httpx2.MockTransport(answer))
    return openai.AsyncOpenAI(api_key="x", http_client=http, max_retries=0)


def langchain_model(trial):
    client, unused = client_for(trial), sdk_client()
    clients = {"root_async_client": client, "async_client": client.chat.completions}
    return ChatOpenAI(api_key="x", root_client=unused, client=unused.chat.completions, **clients)


async def middleware(trial):
    saver, config = InMemorySaver(), {"configurable": {"thread_id": trial.thread}}
    given = {"messages": [("user", trial.prompt)]}
    while True:
        gate = trial.attach(SpexMiddleware)
        agent = create_agent(
            langchain_model(trial), trial.tools, middleware=[gate], checkpointer=saver
        )
        if not (pauses := (await agent.ainvoke(given, config)).get("__interrupt__")):
            return
        steps = pauses[0].value["steps"]
        decisions = map(for_langchain, trial.review(len(steps)), steps)
        given = Command(resume={"decisions": list(decisions)})


def for_langchain(decision, step):
    answer = {"type": {Approve: "approve", Decline: "reject", Edit: "edit"}[type(decision)]}
    if isinstance(decision, Edit):
        answer["edited_action"] = {"name": step["tool"], "args": decision.args}
    return answer | ({"by": decision.by} if decision.by else {})


async def callback(trial):
    config = {"callbacks": [trial.attach(SpexCallback)], "metadata": {"thread_id": trial.thread}}
    agent = create_agent(langchain_model(trial), trial.tools)
    await agent.ainvoke({"messages": [("user", trial.prompt)]}, config)


async def agents_sdk(trial):
    def guarded():
        model = agents.OpenAIChatCompletionsModel("solver", client_for(trial))
        tools = list(map(agents.function_tool, trial.tools))
        return trial.attach(partial(guard, agents.Agent("payer", model=model, tools=tools)))

    config = agents.RunConfig(group_id=trial.thread, tracing_disabled=True)
    result = await agents.Runner.run(guarded(), trial.prompt, run_config=config)
    while result.interruptions:
        agent = guarded()
        state = await agents.RunState.from_string(agent, result.to_state().to_string())
        waiting = state.get_interruptions()
        for call, decision in zip(waiting, trial.review(len(waiting)), strict=True):
            resolve(state, call, decision)
        state = await agents.RunState.from_string(agent := guarded(), state.to_string())
        result = await agents.Runner.run(agent, state, run_config=config)


async def pydantic(trial):
    def guarded():
        return pydantic_ai.Agent(
            OpenAIChatModel("solver", provider=OpenAIProvider(openai_client=client_for(trial))),
            tools=trial.tools,
            capabilities=[trial.attach(SpexCapability)],
            output_type=[str, pydantic_ai.DeferredToolRequests],
        )

    result = await guarded().run(trial.prompt, conversation_id=trial.thread)
    while waiting := getattr(result.output, "approvals", None):
        answers = pydantic_ai.DeferredToolResults()
        for call, decision in zip(waiting, trial.review(len(waiting)), strict=True):
            approval = pydantic_ai.ToolApproved(override_args=getattr(decision, "args", None))
            answers.approvals[call.tool_call_id] = not isinstance(decision, Decline) and approval
            answers.answered_by |= {call.tool_call_id: decision.by} if decision.by else {}
        history = pydantic_ai.ModelMessagesTypeAdapter.validate_json(result.all_messages_json())
        result = await guarded().run(message_history=history, deferred_tool_results=answers)


async def spex_gate(trial):
    gate = trial.attach(SpexGate).for_run(thread=trial.thread)
    create, tools = client_for(trial).chat.completions.create, by_name(trial)
    messages = [{"role": "user", "content": trial.prompt}]
    request = {"model": "solver", "messages": messages, "tools": normalize_tools(trial.tools)}
    while (message := (await gate.acreate(create, **request)).choices[0].message).tool_calls:
        messages.append(message)
        for call in message.tool_calls:
            with gate.tool_scope(messages):
                result = await tools[call.function.name](**json.loads(call.function.arguments))
            messages.append({"role": "tool", "tool_call_id": call.id, "content": result})


@cache
def loop_on_the_page():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1], names)
    return names["run_agent"]


async def own_loop(trial):
    async def ask_person(review):
        return trial.review(len(review["steps"]))

    tools = by_name(trial), normalize_tools(trial.tools)
    gate, client = trial.attach(Gate), client_for(trial)
    await loop_on_the_page()(gate, client, *tools, trial.prompt, ask_person, trial.thread)


def by_name(trial):
    return {tool.__name__: tool for tool in trial.tools}


# Each adapter, and what it cannot do.
ADAPTERS = {
    middleware: [],
    callback: ["replan", "interrupt"],
    agents_sdk: [],
    pydantic: [],
    spex_gate: ["replan", "interrupt"],
    own_loop: [],
}
