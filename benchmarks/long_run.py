"""The processor time of a late turn in a long run, with the gate and without.

    python benchmarks/long_run.py [--turns N] [--runs N]

Both models are scripted and answer at once, and the system prompt holds the time. The last 50 turns
count. Run it on an idle machine: most of the time is spent waiting for memory.
"""

import argparse
import tempfile
import time
from itertools import islice
from pathlib import Path
from statistics import mean, median

from langchain.agents import create_agent
from langchain.agents.middleware import dynamic_prompt
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_core.utils.function_calling import convert_to_openai_tool

from spex_agents import Verifier
from spex_agents.langchain import SpexMiddleware

COUNTED_TURNS = 50


class ScriptedClerk(BaseChatModel):
    """Files one case after another, for ever."""

    @property
    def _llm_type(self):
        return "scripted"

    def bind_tools(self, tools, **_):
        return self.bind(tools=list(map(convert_to_openai_tool, tools)))

    def _generate(self, messages, *_, **__):
        filed = [message.type for message in messages].count("tool")
        call = {"name": "file_case", "args": {"number": filed}, "id": f"call{filed}"}
        return ChatResult(generations=[ChatGeneration(message=AIMessage("", tool_calls=[call]))])


def file_case(number: int) -> str:
    """File a case."""
    return f"Case {number} is on file. " * 45


def turn_times(*gate):
    """Takes one more turn each time that it is asked, and gives the seconds."""
    prompt = dynamic_prompt(lambda _: f"You file cases. The time is {time.time()}.")
    agent = create_agent(ScriptedClerk(), [file_case], middleware=[prompt, *gate])
    task = {"messages": [("user", "File every case.")]}
    began = time.process_time()
    for update in agent.stream(task, {"recursion_limit": 10**6}, stream_mode="updates"):
        if "tools" in update:
            yield time.process_time() - began
            began = time.process_time()


def measure(turns):
    with tempfile.TemporaryDirectory() as folder:
        gate = SpexMiddleware(Verifier(ScriptedClerk()), log=Path(folder, "plans.jsonl"))
        return [
            mean(islice(times, turns - COUNTED_TURNS, turns))
            for times in (turn_times(), turn_times(gate))
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--turns", type=int, default=300)
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    ratios = []
    for _ in range(options.runs):
        bare, gated = measure(options.turns)
        ratios.append(gated / bare)
        print(f"{gated * 1e3:.1f} ms gated, {bare * 1e3:.1f} ms bare: {ratios[-1]:.2f} times")
    print(f"median: {median(ratios):.2f} times")


if __name__ == "__main__":
    main()
