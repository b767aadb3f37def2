"""What verifier L costs as a share of solving, for each ratio.

    python benchmarks/protocol_cost.py

Key stretching has states of equal cost, so the share follows the ratio. PrimeSum has not: one sieve
finds every prime up to the largest in the sample.
"""

import hashlib
import random
import statistics
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from spex_agents.protocol import ParallelTask, PrimeSum, SolverRequest, VerifierRequest

RATIOS = (0.01, 0.05, 0.1, 0.25, 0.5, 1.0)
REPEATS = 5


class KeyStretching(ParallelTask[list[bytes], bytes, list[bytes]]):
    def count_states(self, task_input: list[bytes]) -> int:
        return len(task_input)

    def compute_states(self, task_input: list[bytes], positions: Sequence[int]) -> Iterator[bytes]:
        return (hashlib.pbkdf2_hmac("sha256", task_input[i], b"salt", 2000) for i in positions)

    def hash_state(self, state: bytes) -> list[int]:
        return [int.from_bytes(state)]

    def combine(self, task_input: list[bytes], states: Iterable[bytes]) -> list[bytes]:
        return list(states)


def median_seconds(function: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return statistics.median(times)


def report(name: str, task: ParallelTask, task_input: list) -> None:
    request = SolverRequest(solver_input=task_input)
    response = task.solve(request)
    solving = median_seconds(partial(task.solve, request))
    shares = [
        median_seconds(partial(task.verify_l, VerifierRequest.of(request, response, ratio)))
        / solving
        for ratio in RATIOS
    ]
    print(f"{name:<38}{solving * 1e3:>7.0f} ms" + "".join(f"{share:>7.3f}" for share in shares))


def main() -> None:
    print(f"{'':<38}{'solving':>10}" + "".join(f"{ratio:>7}" for ratio in RATIOS))
    report("Key stretching, 1,000 keys", KeyStretching(), [b"%d" % i for i in range(1000)])
    sparse = random.Random(0).sample(range(1, 10**7 + 1), 1000)
    report("PrimeSum, 1,000 indices up to 10^7", PrimeSum(), sparse)
    report("PrimeSum, indices 1 to 100,000", PrimeSum(), list(range(1, 100_001)))


if __name__ == "__main__":
    main()
