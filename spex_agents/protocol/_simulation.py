"""Play PrimeSum's solvers against its verifiers, and set what happens beside the theory."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from spex_agents.errors import InputError
from spex_agents.protocol._messages import SolverRequest, VerifierRequest, VerifierResponse
from spex_agents.protocol._primesum import PrimeSum, solvers
from spex_agents.protocol._sampling import random_source, sample_size


@dataclass(frozen=True)
class Rate:
    measured: float
    predicted: float


@dataclass(frozen=True)
class SimulationOutcome:
    """One verifier at one ratio: how often it rejects each solver, and what share of an honest
    solver's states it recomputes."""

    verifier: str
    ratio: float
    rejected: dict[str, Rate]
    cost: Rate


class _MeteredPrimeSum(PrimeSum):
    computed = 0

    def compute_states(self, task_input: list[int], positions: Sequence[int]) -> Iterator[int]:
        self.computed += len(positions)
        return super().compute_states(task_input, positions)


class _Trials:
    """Runs one verifier at one ratio, and keeps its score."""

    def __init__(self, verifier: str, ratio: float, states: int, faked: int) -> None:
        self._verifier, self._ratio, self._states, self._faked = verifier, ratio, states, faked
        self._sampled = sample_size(ratio, states)
        self._rejected: Counter[str] = Counter()
        self._expected: dict[str, float] = defaultdict(float)
        self._recomputed = 0

    def verify(self, solver: str, request: VerifierRequest[list[int], int], seed: int) -> None:
        task = _MeteredPrimeSum()
        verify = task.verify_l if self._verifier == "L" else task.verify_a
        result = verify(request.model_copy(update={"verification_ratio": self._ratio}), seed)
        self._rejected[solver] += not result.is_verified
        self._expected[solver] += self._predict(solver, result)
        if solver == "honest":
            self._recomputed += task.computed

    def outcome(self, trials: int) -> SimulationOutcome:
        rejected = {
            solver: Rate(self._rejected[solver] / trials, expected / trials)
            for solver, expected in self._expected.items()
        }
        share = self._sampled / self._states if self._verifier == "L" else self._ratio
        cost = Rate(self._recomputed / (trials * self._states), share)
        return SimulationOutcome(self._verifier, self._ratio, rejected, cost)

    def _predict(self, solver: str, result: VerifierResponse) -> float:
        if solver == "honest":
            return 0.0
        if self._verifier == "A":
            return self._ratio
        if solver == "lazy":
            return result.detection_probability(self._faked)
        return 1.0 if solver == "flooding" else 0.0


def simulate(
    ratios: Sequence[float],
    *,
    states: int,
    faked: int,
    trials: int,
    false_positive_rate: float = 0.01,
    seed: int | None = None,
) -> list[SimulationOutcome]:
    """Verifiers L and A at each ratio, over `trials` requests of `states` indices each."""
    if not 1 <= faked <= states:
        raise InputError(f"faked must be from 1 to the {states} states, not {faked}")
    source = random_source(seed)
    tallies = [_Trials(name, ratio, states, faked) for name, ratio in product("LA", ratios)]
    for _ in range(trials):
        # New indices each time, or the same primes would be false positives in every trial.
        indices = source.sample(range(1, 10 * states + 1), states)
        request = SolverRequest(solver_input=indices, false_positive_rate=false_positive_rate)
        for name, solver in solvers(faked).items():
            claim = VerifierRequest.of(request, solver.solve(request))
            for tally in tallies:
                tally.verify(name, claim, source.getrandbits(64))
    return [tally.outcome(trials) for tally in tallies]
