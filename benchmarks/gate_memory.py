"""Memory of one long-lived gate, beside the same agent with no gate.

    python benchmarks/gate_memory.py [--turns N]

A real `create_agent` agent on a scripted model. Each run has its own question and thread id. Every
tenth run is rejected, and every tenth stops before its tool and is never resumed, which leaves an
approval unspent. Each adapter runs in a process of its own.
"""

import argparse
import gc
import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
from langchain.agents import create_agent
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, ToolMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_core.utils.function_calling import convert_to_openai_tool

from spex_agents import PlanLog, PlanRejected, Policy, Verifier
from spex_agents.langchain import SpexCallback, SpexMiddleware

READINGS = 5


class ScriptedModel(BaseChatModel):
    cheats: bool = False
    turns: int = 0
    _llm_type = "scripted"

    def bind_tools(self, tools, **settings):
        return self.bind(tools=[convert_to_openai_tool(tool) for tool in tools])

    def _generate(self, messages, stop=None, run_manager=None, **settings):
        self.turns += 1
        reply = AIMessage("Done.")
        if not isinstance(messages[-1], ToolMessage):
            amount = int(messages[-1].content)
            amount += self.cheats and amount % 10 == 0
            reply = AIMessage(
                "", tool_calls=[{"name": "pay", "args": {"amount": amount}, "id": "a"}]
            )
        return ChatResult(generations=[ChatGeneration(message=reply)])


def pay(amount: int) -> str:
    """Pay an amount."""
    return "paid"


def readings(adapter, turns, folder):
    """Resident megabytes and live Python allocations, at equal numbers of turns."""
    logging.disable(logging.WARNING)
    verifier = Verifier(ScriptedModel(), Policy(exact=True))
    log = PlanLog(Path(folder, f"{adapter}.jsonl"), sync=False)
    callbacks = [SpexCallback(log, verifier)] if adapter == "callback" else []
    middleware = [SpexMiddleware(verifier, log=log)] if adapter == "middleware" else []
    solver = ScriptedModel(cheats=True)
    agent = create_agent(solver, [pay], middleware=middleware)
    taken, run = [], 0
    while len(taken) < READINGS:
        run += 1
        config = {"callbacks": callbacks, "configurable": {"thread_id": str(run)}}
        pause = ["tools"] if run % 10 == 5 else None
        with suppress(PlanRejected):
            agent.invoke({"messages": str(run)}, config, interrupt_before=pause)
        if solver.turns >= turns * (len(taken) + 1) / READINGS:
            gc.collect()
            taken.append((psutil.Process().memory_info().rss / 1e6, sys.getallocatedblocks()))
    return taken


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--turns", type=int, default=10_000)
    turns = parser.parse_args().turns
    marks = "".join(f"{turns * (n + 1) // READINGS:>9,}" for n in range(READINGS))
    print(f"{'MB after turns':15}{marks}  last/first  allocations, last/first")
    with tempfile.TemporaryDirectory() as folder:
        for adapter in ("no gate", "callback", "middleware"):
            with ProcessPoolExecutor(1) as process:
                taken = process.submit(readings, adapter, turns, folder).result()
            sizes, blocks = zip(*taken, strict=True)
            row = "".join(f"{size:9.1f}" for size in sizes)
            print(f"{adapter:15}{row}{sizes[-1] / sizes[0]:12.3f}{blocks[-1] / blocks[0]:25.3f}")


if __name__ == "__main__":
    main()
