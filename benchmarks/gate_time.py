"""The gate's own time on real turns, without the verifier model.

    python benchmarks/gate_time.py CONVERSATIONS.jsonl.gz [--conversations N] [--folder DIR]

Each line holds the `messages` and `tools` of one conversation. Every assistant turn goes through an
enforcing gate with a log: the request is read, the plan parsed, a scripted verifier that answers at
once with the same calls is asked, the plans are compared, and the proof and the record are written.
The peer is the least that any logger does: it appends the whole turn to a file as JSON.
"""

import argparse
import gzip
import json
import statistics
import tempfile
import time
import uuid
from collections import defaultdict
from itertools import islice
from pathlib import Path

from langchain_core.messages import convert_to_messages
from langchain_core.outputs import ChatGeneration, LLMResult

from spex_agents import PlanLog, Policy, Verifier
from spex_agents.chat.answers import read_answer
from spex_agents.langchain import SpexCallback
from spex_agents.models.base import VerifierModel
from spex_agents.models.minilm import load_minilm
from spex_agents.openai import SpexGate


class ScriptedVerifier(VerifierModel):
    calls_tools = True
    message = None

    def ask(self, request, timeout):
        return read_answer({**self.message, "usage": {"input_tokens": 1}})  # As providers do.

    def secrets(self):
        return []


class CountingEmbedder:
    calls = 0

    def embed_documents(self, texts):
        self.calls += 1
        return load_minilm().embed_documents(texts)


def turns(path, limit):
    with gzip.open(path, "rt", encoding="utf-8") as lines:
        for conversation in map(json.loads, islice(lines, limit)):
            for index, message in enumerate(conversation["messages"]):
                if message["role"] == "assistant":
                    yield conversation["messages"][:index], conversation["tools"], message


def sdk(verifier, log):
    gate = SpexGate(verifier, log=log)

    def prepare(messages, tools, message):
        return lambda: gate.check(message, messages=messages, tools=tools)

    return prepare


def callback(verifier, log):
    """The events of one turn as LangChain sends them, up to the end of its tools."""
    handler = SpexCallback(log, verifier)

    def prepare(messages, tools, message):
        *history, answer = convert_to_messages([*messages, message])
        result = LLMResult(generations=[[ChatGeneration(message=answer)]])
        root, model, tool = (uuid.uuid4() for _ in range(3))

        def run():
            handler.on_chain_start(None, None, run_id=root)
            handler.on_chat_model_start(
                None,
                [history],
                run_id=model,
                parent_run_id=root,
                invocation_params={"tools": tools},
            )
            handler.on_llm_end(result, run_id=model)
            for call in answer.tool_calls:
                handler.on_tool_start(
                    call, "", run_id=tool, parent_run_id=root, inputs=call["args"]
                )
                handler.on_tool_end(None, run_id=tool)
            handler.on_chain_end(None, run_id=root)

        return run

    return prepare


def append_json(path, turn):
    with path.open("a", encoding="utf-8") as file:
        file.write(json.dumps(turn) + "\n")


def milliseconds(work, *arguments):
    """By the clock, and on the processor."""
    clock, processor = time.perf_counter(), time.process_time()
    work(*arguments)
    return (time.perf_counter() - clock) * 1000, (time.process_time() - processor) * 1000


def measure(adapter, all_turns, folder, sync):
    model, embedder = ScriptedVerifier(), CountingEmbedder()
    log = PlanLog(folder / f"{uuid.uuid4()}.jsonl", sync=sync)
    prepare = adapter(Verifier(model, Policy(embedder=embedder)), log)
    times = defaultdict(list)
    for turn in all_turns:
        model.message, embedded = turn[2], embedder.calls
        elapsed, cpu = milliseconds(prepare(*turn))
        kind = "calls, no embedding" if turn[2].get("tool_calls") else "no calls"
        kind = "calls, embedding" if embedder.calls > embedded else kind
        peer, _ = milliseconds(append_json, folder / "peer.jsonl", turn)
        times[kind].append((elapsed, cpu, peer))
    return times


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("path", type=Path)
    parser.add_argument("--conversations", type=int)
    parser.add_argument("--folder", help="where the logs go, which decides the cost of a sync")
    options = parser.parse_args()
    all_turns = list(turns(options.path, options.conversations))
    load_minilm()
    print("adapter  sync  turns with            count  median ms   p95 ms  median CPU ms  peer")
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        for adapter in (callback, sdk):
            for sync in (False, True):
                for kind, rows in sorted(measure(adapter, all_turns, Path(folder), sync).items()):
                    own, cpu, peer = map(sorted, zip(*rows, strict=True))
                    median, p95 = statistics.median(own), own[len(own) * 95 // 100]
                    print(
                        f"{adapter.__name__:9}{sync!s:6}{kind:21}{len(own):6}{median:11.2f}"
                        f"{p95:9.2f}{statistics.median(cpu):15.2f}"
                        f"  {median / statistics.median(peer):.1f}x"
                    )


if __name__ == "__main__":
    main()
