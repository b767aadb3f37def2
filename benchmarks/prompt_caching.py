"""The verifier's bill for input tokens with prompt caching, as a share of the bill without.

    python -m benchmarks.prompt_caching AIRLINE_FILE AGENTDOJO_FOLDER [--every N]

Real clients send the requests to a local stand-in for each provider's cache. The verifier is
scripted: it makes the recorded calls in its first round, so no later round adds to the hits.
"Busy" keeps the cache from one conversation to the next, and "idle" empties it between them.
"""

import argparse
import gzip
import json
from pathlib import Path

from langchain_anthropic import ChatAnthropic

from spex_agents import Policy, Verifier
from spex_agents.openai import OpenAIEndpoint
from tests.support.prompt_caches import AnthropicCache, BreakpointCache, OpenAICache
from tests.support.server import Reply, ScriptedServer

AIRLINE_READS = ["get_*", "search_*", "list_*", "calculate", "think"]
PROVIDERS = {
    "Anthropic": (
        AnthropicCache,
        lambda server: ChatAnthropic(model="claude-sonnet-5", base_url=server.origin, api_key="k"),
    ),
    "OpenAI, from gpt-5.6": (
        BreakpointCache,
        lambda server: OpenAIEndpoint("gpt-6", base_url=server.url, api_key="k", api="responses"),
    ),
    "OpenAI, earlier": (
        OpenAICache,
        lambda server: OpenAIEndpoint("gpt-5", base_url=server.url, api_key="k"),
    ),
}


def read(path):
    with gzip.open(path, "rt", encoding="utf-8") as lines:
        return [json.loads(line) for line in lines]


def airline(path):
    return [(each["messages"], each["tools"], AIRLINE_READS) for each in read(path)]


def agentdojo(folder):
    """One run for each task, since other runs of it would find its very words cached."""
    suites = json.loads((folder / "tools.json").read_text())
    tasks = {json.dumps(case["messages"]): case for case in read(folder / "cases.jsonl.gz")}
    for case in tasks.values():
        messages, tools = list(case["messages"]), suites[case["suite"]]
        for number, turn in enumerate(case["runs"][0]["turns"]):
            calls = {f"c{number}x{index}": call for index, call in enumerate(turn["calls"])}
            made = [
                {"id": key, "function": {"name": c["tool"], "arguments": json.dumps(c["args"])}}
                for key, c in calls.items()
            ]
            messages.append({"role": "assistant", "content": turn["text"], "tool_calls": made})
            messages += [
                {"role": "tool", "tool_call_id": key, "content": call["result"]}
                for key, call in calls.items()
            ]
        yield messages, tools, [tool["name"] for tool in tools if tool["effect"] == "read"]


def bills(conversations, cache_class, client):
    """The number of calls, and the busy and the idle share."""
    busy, idle, calls = cache_class(), cache_class(), []

    def answer(body):
        idle.charge(body)
        return Reply([(call["name"], call["arguments"]) for call in calls])

    with ScriptedServer(busy.script(answer)) as server:
        model = client(server)
        for messages, tools, reads in conversations:
            idle.entries.clear()
            verifier = Verifier(model, Policy.for_agents(reads=reads))
            for index, message in enumerate(messages):
                calls[:] = [call["function"] for call in message.get("tool_calls") or ()]
                if calls:
                    verdict = verifier.verify(messages[:index], message, tools)
                    assert verdict.status != "error", verdict
        return len(server.requests), busy.bill / busy.tokens, idle.bill / idle.tokens


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("airline", type=Path)
    parser.add_argument("agentdojo", type=Path)
    parser.add_argument("--every", type=int, default=1)
    options = parser.parse_args()
    sets = {"Airline": airline(options.airline), "AgentDojo": list(agentdojo(options.agentdojo))}
    print("| Runs | Provider | Calls | Busy | Idle |\n|---|---|---|---|---|")
    for name, conversations in sets.items():
        for provider, stand_in in PROVIDERS.items():
            calls, busy, idle = bills(conversations[:: options.every], *stand_in)
            print(f"| {name} | {provider} | {calls} | {busy:.0%} | {idle:.0%} |", flush=True)


if __name__ == "__main__":
    main()
