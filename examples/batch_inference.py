"""A task of your own: batch inference, checked although two machines round differently.

    python examples/batch_inference.py

The network is small and its weights are random; only the floating-point behaviour matters here.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray

from spex_agents.hashing import hash_array
from spex_agents.protocol import ParallelTask, SolverRequest, VerifierRequest

FEATURES, HIDDEN, OUTPUTS = 32, 256, 4
# Well above the rounding error of float32, and well below that of float16.
EPSILON = 1e-5

Batch = list[list[float]]


class BatchInference(ParallelTask[Batch, NDArray, Batch]):
    """Each row's logits are one state."""

    values_per_state = OUTPUTS
    hashes_per_value = 4  # The most that hash_array gives when epsilon is a power of ten.

    def __init__(self, precision: DTypeLike) -> None:
        weights = np.random.default_rng(0)
        self.precision = precision
        self.layers = [
            (weights.normal(size=(inputs, outputs)) / np.sqrt(inputs)).astype(precision)
            for inputs, outputs in [(FEATURES, HIDDEN), (HIDDEN, OUTPUTS)]
        ]

    def count_states(self, task_input: Batch) -> int:
        return len(task_input)

    def compute_states(self, task_input: Batch, positions: Sequence[int]) -> Iterator[NDArray]:
        rows = np.array([task_input[position] for position in positions], dtype=self.precision)
        return iter(np.tanh(rows @ self.layers[0]) @ self.layers[1])

    def hash_state(self, state: NDArray) -> list[set[int]]:
        return hash_array(state, EPSILON)

    def combine(self, task_input: Batch, states: Iterable[NDArray]) -> Batch:
        return [logits.tolist() for logits in states]

    def find_difference(self, task_input: Batch, claimed: Batch, recomputed: Batch) -> str | None:
        if [len(row) for row in claimed] != [len(row) for row in recomputed]:
            return f"the output is not {len(recomputed)} rows of {OUTPUTS} logits"
        wrong = np.argwhere(~np.isclose(claimed, recomputed, rtol=0, atol=EPSILON))
        return f"row {wrong[0][0]} differs by more than {EPSILON}" if len(wrong) else None


def main() -> None:
    batch = np.random.default_rng(1).normal(size=(1000, FEATURES)).tolist()
    request = SolverRequest(solver_input=batch, false_positive_rate=1e-4)
    verifier = BatchInference(np.float64)

    honest = BatchInference(np.float32).solve(request)
    result = verifier.verify_l(VerifierRequest.of(request, honest, verification_ratio=0.05))
    print(f"honest float32 solver: verified={result.is_verified} on {result.count_items} rows")
    print(f"  chance of catching 20 faked rows: {result.detection_probability(20):.0%}")

    lazy = BatchInference(np.float16).solve(request)
    result = verifier.verify_l(VerifierRequest.of(request, lazy, verification_ratio=0.05))
    print(f"lazy float16 solver: verified={result.is_verified}\n  {result.evidence}")

    # A valid proof says nothing about the output that comes with it. That is verifier A's job.
    rows = [list(row) for row in honest.solver_output]
    rows[7][0] += 1
    altered = honest.model_copy(update={"solver_output": rows})
    result = verifier.verify_a(VerifierRequest.of(request, altered))
    print(f"altered output: verified={result.is_verified}\n  {result.evidence}")


if __name__ == "__main__":
    main()
