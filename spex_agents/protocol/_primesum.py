"""PrimeSum, the paper's example task, with an honest solver and three that cheat."""

import reprlib
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral

from spex_agents.errors import InputError
from spex_agents.protocol._messages import SolverRequest, SolverResponse
from spex_agents.protocol._primes import estimate_prime, nth_primes
from spex_agents.protocol._proof import saturated_proof
from spex_agents.protocol._shapes import ParallelTask

MAX_INDEX = 10**8


class PrimeSum(ParallelTask[list[int], int, int]):
    """Sum the primes at the given indices, counted from 1, in any order and with any repeats.

    A state is the prime at a *distinct* index. Were repeats states too, they would thin out the
    sample and make room in the proof for guesses.
    """

    binds_positions = False  # The paper and warden-spex add the bare primes.

    def count_states(self, task_input: list[int]) -> int:
        return len(_distinct(task_input))

    def count_items(self, task_input: list[int], output: int) -> int:
        return len(task_input)

    def compute_states(self, task_input: list[int], positions: Sequence[int]) -> Iterator[int]:
        indices = _distinct(task_input)
        return nth_primes([indices[position] for position in positions])

    def hash_state(self, state: int) -> list[int]:
        return [state]

    def combine(self, task_input: list[int], states: Iterable[int]) -> int:
        primes = dict(zip(_distinct(task_input), states, strict=True))
        return sum(primes[index] for index in task_input)


class LazyPrimeSum(PrimeSum):
    """A solver that estimates the `faked` largest primes, which cost the most to find."""

    def __init__(self, faked: int) -> None:
        if faked < 0:
            raise InputError(f"faked must be 0 or more, not {faked}")
        self._faked = faked

    def compute_states(self, task_input: list[int], positions: Sequence[int]) -> Iterator[int]:
        indices = _distinct(task_input)
        honest = [position for position in positions if position < len(indices) - self._faked]
        yield from super().compute_states(task_input, honest)
        for position in positions[len(honest) :]:
            # A multiple of four is never right by luck, so exactly `faked` states are wrong.
            yield int(estimate_prime(indices[position])) // 4 * 4


class FloodingPrimeSum(LazyPrimeSum):
    """A lazy solver that hides its estimates behind a filter with every bit set."""

    def solve(self, request: SolverRequest[list[int]]) -> SolverResponse[int]:
        flooded = saturated_proof(len(request.solver_input))
        return super().solve(request).model_copy(update={"solver_proof": flooded})


class AdversarialPrimeSum(PrimeSum):
    """A solver that does all the work, proves it, and reports another sum."""

    def combine(self, task_input: list[int], states: Iterable[int]) -> int:
        return super().combine(task_input, states) + 1


def solvers(faked: int) -> dict[str, PrimeSum]:
    """Each kind of solver by its name."""
    return {
        "honest": PrimeSum(),
        "lazy": LazyPrimeSum(faked),
        "flooding": FloodingPrimeSum(faked),
        "adversarial": AdversarialPrimeSum(),
    }


def _distinct(indices: list[int]) -> list[int]:
    """The distinct indices in ascending order."""
    if set(map(type, indices)) <= {int}:
        distinct = sorted(set(indices))
        if not distinct or (distinct[0] >= 1 and distinct[-1] <= MAX_INDEX):
            return distinct
    for place, index in enumerate(indices):
        if isinstance(index, bool) or not isinstance(index, Integral) or not 0 < index <= MAX_INDEX:
            raise InputError(
                f"solverInput[{place}] is {reprlib.repr(index)}, "
                f"but an index is a whole number from 1 to {MAX_INDEX:,}"
            )
    return sorted(set(map(int, indices)))
