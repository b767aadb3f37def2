"""The hash functions and the false positive check, beside warden-spex 0.0.95 in one process.

pip install --ignore-requires-python --no-deps warden-spex==0.0.95 && pip install scipy
python benchmarks/protocol_speed.py
"""

import argparse
import time
import timeit
from collections.abc import Callable

import numpy as np
from warden_spex.hashing import hash_array as warden_array
from warden_spex.hashing import hash_embedding as warden_embedding
from warden_spex.models import SolverProof as WardenProof
from warden_spex.spex import Blossom

from spex_agents.hashing import hash_array, hash_embedding_m, vantage_points
from spex_agents.protocol import PrimeSum, SolverRequest, open_proof

Case = tuple[str, Callable[[], object], Callable[[], object]]


def array_case(name: str, values: np.ndarray) -> Case:
    return (
        f"HashArray, {len(values):,} values, {name}",
        lambda: warden_array.hash_array(values, 1e-4),
        lambda: hash_array(values, 1e-4),
    )


def embedding_case() -> Case:
    vector, *points = vantage_points("benchmark", 33, 384)
    points = np.array(points)
    return (
        "HashEmbedding-M, 32 points of 384 dimensions",
        lambda: warden_embedding.hash_embedding_m(vector, points),
        lambda: hash_embedding_m(vector, points),
    )


def rate_case(items: int) -> Case:
    proof = PrimeSum().solve(SolverRequest(solver_input=list(range(1, items + 1)))).solver_proof
    theirs = WardenProof(**proof.model_dump())
    return (
        f"Load and check the rate of {items:,} items",
        lambda: Blossom.load(theirs).verify_false_positive_rate(0.01),
        lambda: open_proof(proof, 0.01, max_items=items),
    )


def best_seconds(function: Callable[[], object], repeats: int) -> float:
    timer = timeit.Timer(function, setup="import gc; gc.enable()", timer=time.process_time)
    calls, _ = timer.autorange()
    return min(timer.repeat(repeats, calls)) / calls


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--values", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    normal = np.random.default_rng(0).normal(size=options.values)
    cases = [
        array_case("standard normal", normal),
        array_case("no cells in common", normal * 1e6),
        embedding_case(),
        rate_case(1_000),
        rate_case(100_000),
    ]
    print(f"{'':<48}{'warden-spex':>14}{'spex-agents':>14}{'ratio':>10}")
    for name, *functions in cases:
        theirs, ours = (best_seconds(function, options.repeats) for function in functions)
        print(f"{name:<48}{theirs * 1e3:>11.3f} ms{ours * 1e3:>11.3f} ms{theirs / ours:>9,.1f}x")


if __name__ == "__main__":
    main()
