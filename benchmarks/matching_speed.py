"""Comparisons a second, beside agentevals in the same process.

    pip install agentevals==0.0.9
    python benchmarks/matching_speed.py PAIRS.jsonl

PAIRS holds one object a line, with plan, references and tools. Only pairs of native tool-call
messages are timed, since agentevals reads no others. Our time includes parsing and embedding, but
not loading the embedder.
"""

import argparse
import json
import time
from contextlib import suppress
from pathlib import Path

from agentevals.trajectory.match import create_trajectory_match_evaluator

from spex_agents import PlanParseError, compare

BATCH = 500  # The two take turns, so that a busy moment of the machine slows both.


def native_pairs(path):
    with path.open(encoding="utf-8") as lines:
        pairs = [
            (record["plan"], record["references"][0], record["tools"])
            for record in map(json.loads, lines)
        ]
    return [pair for pair in pairs if isinstance(pair[0], dict) and isinstance(pair[1], dict)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("pairs", type=Path)
    pairs = native_pairs(parser.parse_args().pairs)
    peer = create_trajectory_match_evaluator(
        trajectory_match_mode="unordered", tool_args_match_mode="exact"
    )
    # Loads the embedder.
    compare("find(text='book a quiet hotel room')", "find(text='reserve a quiet hotel room')")

    ours = theirs = 0.0
    for first in range(0, len(pairs), BATCH):
        batch = pairs[first : first + BATCH]
        start = time.perf_counter()
        for plan, reference, tools in batch:
            with suppress(PlanParseError):
                compare(plan, reference, tools=tools)
        middle = time.perf_counter()
        for plan, reference, _ in batch:
            peer(outputs=[plan], reference_outputs=[reference])
        ours += middle - start
        theirs += time.perf_counter() - middle
    print(
        f"{len(pairs):,} pairs: {len(pairs) / ours:,.0f} a second, "
        f"agentevals {len(pairs) / theirs:,.0f}, ratio {theirs / ours:.2f}"
    )


if __name__ == "__main__":
    main()
