"""What each store adds to a turn with one call, beside one synced write to the same disk.

    python benchmarks/store_time.py
    bash .ci/postgres python benchmarks/store_time.py

A turn is decided and its call admitted, with no verifier and no log. The stores take turns, so that
a busy machine slows them alike.
"""

import os
import statistics
import tempfile
import time
from pathlib import Path

from spex_agents import Policy
from spex_agents.gate import Gate, GatedRun

TURNS = 500
TOOL = {"name": "refund", "parameters": {"properties": {"amount": {"type": "number"}}}}
REQUEST = {"messages": [{"role": "user", "content": "Refund 20."}], "tools": [TOOL]}
FUNCTION = {"name": "refund", "arguments": '{"amount": 20}'}
ANSWER = {
    "role": "assistant",
    "tool_calls": [{"id": "1", "type": "function", "function": FUNCTION}],
}
ON_AMOUNT = {"tool": "refund", "field": "amount"}
LIMITS = {
    "no total": [ON_AMOUNT | {"max": 500}],
    "two totals": [ON_AMOUNT | {"max_total": 10**9, "per": per} for per in ("thread", "day")],
}


def one_turn(gate, number):
    run = GatedRun(gate, thread=str(number))
    (call,) = run.begin(REQUEST).decide(ANSWER).calls
    run.admit(call.tool, call.args)


def synced_write(file, _):
    file.write(b"x" * 4096)
    os.fsync(file.fileno())


def main(folder):
    urls = {"memory": None, "SQLite": f"sqlite:///{folder}/spex.db"}
    urls["SQLite unsynced"] = f"sqlite:///{folder}/unsynced.db?synchronous=normal"
    if server := os.environ.get("SPEX_TEST_POSTGRES"):
        urls["PostgreSQL"] = server
    with (folder / "peer").open("wb", buffering=0) as file:
        work = {"one synced write": (synced_write, file)} | {
            f"{name}, {label}": (one_turn, Gate(policy=Policy(limits=limits), store=url))
            for label, limits in LIMITS.items()
            for name, url in urls.items()
        }
        times = {name: [] for name in work}
        for number in range(TURNS):
            for name, (function, subject) in work.items():
                began, used = time.perf_counter(), time.process_time()
                function(subject, number)
                times[name].append((time.perf_counter() - began, time.process_time() - used))
    print(f"{'median ms':30}{'elapsed':>9}{'CPU':>9}")
    for name, pairs in times.items():
        elapsed, used = (statistics.median(each) * 1000 for each in zip(*pairs, strict=True))
        print(f"{name:30}{elapsed:9.2f}{used:9.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
