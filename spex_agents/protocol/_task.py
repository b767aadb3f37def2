"""The solver and the three verifiers, for any computation that is described by its states."""

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from hashlib import sha256
from typing import Generic, TypeVar

from spex_agents.errors import InputError
from spex_agents.protocol._messages import (
    InputT,
    OutputT,
    Sampling,
    SolverRequest,
    SolverResponse,
    VerifierRequest,
    VerifierResponse,
)
from spex_agents.protocol._proof import InvalidProof, ProofFilter, build_proof, open_proof
from spex_agents.protocol._sampling import Coin

StateT = TypeVar("StateT")


class Task(ABC, Generic[InputT, StateT, OutputT]):
    """Subclass `ParallelTask`, `SequentialTask` or `SingleStepTask`, not this class."""

    values_per_state: int | None = 1
    """The most entries that `hash_state` gives. This bounds what a proof may hold, so that a
    solver cannot add every plausible guess. None lifts the bound."""

    hashes_per_value: int = 1
    """The size of the largest set among those entries: up to 21 from `hash_array`."""

    binds_positions: bool = True
    """Whether each hash is tied to its state and its place in it before it enters the proof.
    Turn this off only if the hashes already tell where they belong."""

    @abstractmethod
    def count_states(self, task_input: InputT) -> int:
        """How many states the computation has, without running it."""

    @abstractmethod
    def compute_states(self, task_input: InputT, positions: Sequence[int]) -> Iterable[StateT]:
        """The states at these ascending positions. A generator lets a verifier stop early."""

    @abstractmethod
    def hash_state(self, state: StateT) -> Iterable[int | Collection[int]]:
        """One entry for each value of the state: an integer that must be in the proof, or a set
        of which one member must be, as `hash_array` gives."""

    @abstractmethod
    def combine(self, task_input: InputT, states: Iterable[StateT]) -> OutputT:
        """The task's output, from all its states in order."""

    def count_items(self, task_input: InputT, output: OutputT) -> int | None:
        """The `countItems` of an honest proof. With None, the solver states its number of hashes
        and the verifier does not check it."""
        return self.count_states(task_input)

    def find_missing(
        self, task_input: InputT, position: int, state: StateT, proof: ProofFilter
    ) -> object | None:
        """Evidence that a recomputed state is not in the proof, or None if it is."""
        for alternatives in self._proof_items(position, state):
            if not any(item in proof for item in alternatives):
                return f"state {position} is {reprlib.repr(state)}, which is not in the proof"
        return None

    def find_difference(
        self, task_input: InputT, claimed: OutputT, recomputed: OutputT
    ) -> object | None:
        """Evidence that the solver's output is wrong, or None. Override it to allow for noise."""
        if claimed == recomputed:
            return None
        return f"the output is {reprlib.repr(recomputed)}, not {reprlib.repr(claimed)}"

    def solve(self, request: SolverRequest[InputT]) -> SolverResponse[OutputT]:
        """Compute the output, and a proof of every state on the way."""
        task_input = request.solver_input
        items: set[int] = set()

        def recorded_states() -> Iterator[StateT]:
            for position, state in self._states(task_input):
                items.update(*self._proof_items(position, state))
                yield state

        states = recorded_states()
        output = self.combine(task_input, states)
        for _ in states:  # The proof needs the states that `combine` did not read, too.
            pass
        count = self.count_items(task_input, output)
        proof = build_proof(items, request.false_positive_rate, count)
        return SolverResponse(solver_output=output, solver_proof=proof)

    def verify_baseline(self, request: VerifierRequest[InputT, OutputT]) -> VerifierResponse:
        """Recompute the output and compare it, whatever the ratio. The proof is not read."""
        return self._verify_output(request, chance=1.0, seed=None)

    def verify_a(
        self, request: VerifierRequest[InputT, OutputT], seed: int | None = None
    ) -> VerifierResponse:
        """Against adversarial solvers: the baseline, with probability `verification_ratio`."""
        return self._verify_output(request, request.verification_ratio, seed)

    def verify_l(
        self, request: VerifierRequest[InputT, OutputT], seed: int | None = None
    ) -> VerifierResponse:
        """Against lazy solvers: look sampled states up in the proof. The output is not checked."""
        task_input = request.solver_request.solver_input
        count = self.count_states(task_input)
        try:
            proof = self._open_proof(request, count)
        except InvalidProof as error:
            return VerifierResponse(is_verified=False, count_items=0, evidence=str(error))

        positions, sampled, chance = self._draw(count, request.verification_ratio, seed)
        # A faked value passes if any one of its alternatives is a false positive.
        pass_rate = min(1.0, proof.false_positive_rate * self.hashes_per_value)
        checked, evidence = 0, None
        for position, state in self._states(task_input, positions):
            checked += 1
            if (evidence := self.find_missing(task_input, position, state, proof)) is not None:
                break
        sampling = Sampling(
            states=count, sampled=sampled, chance=chance, false_positive_rate=pass_rate
        )
        return VerifierResponse(
            is_verified=evidence is None, count_items=checked, evidence=evidence, sampling=sampling
        )

    def _draw(self, count: int, ratio: float, seed: int | None) -> tuple[Sequence[int], int, float]:
        """The positions to check now, and the size and the chance of a sample that is not empty.

        Where a state needs all those before it, only a full run reaches the last one, which is
        the one that a lazy solver skips. So the ratio buys a full run with that probability.
        """
        return range(count if Coin(ratio, seed).flip() else 0), count, ratio

    def _open_proof(self, request: VerifierRequest[InputT, OutputT], states: int) -> ProofFilter:
        rate, values = request.solver_request.false_positive_rate, self.values_per_state
        return open_proof(
            request.solver_proof,
            # The paper's allowance, for solvers whose filters meet the rate only on average.
            # It is relative, since an absolute one would swamp a low rate, and stays below 1.
            rate * (2 - rate),
            count_items=self.count_items(
                request.solver_request.solver_input, request.solver_output
            ),
            max_items=None if values is None else states * values * self.hashes_per_value,
        )

    def _verify_output(
        self, request: VerifierRequest[InputT, OutputT], chance: float, seed: int | None
    ) -> VerifierResponse:
        task_input = request.solver_request.solver_input
        count = self.count_states(task_input)
        sampling = Sampling(states=count, sampled=count, chance=chance)
        if not Coin(chance, seed).flip():
            return VerifierResponse(is_verified=True, count_items=0, sampling=sampling)
        output = self.combine(task_input, (state for _, state in self._states(task_input)))
        evidence = self.find_difference(task_input, request.solver_output, output)
        return VerifierResponse(
            is_verified=evidence is None, count_items=1, evidence=evidence, sampling=sampling
        )

    def _states(
        self, task_input: InputT, positions: Sequence[int] | None = None
    ) -> Iterable[tuple[int, StateT]]:
        if positions is None:
            positions = range(self.count_states(task_input))
        if not positions:
            return ()
        # Strict, or a `compute_states` that stops short would pass the states that it left out.
        return zip(positions, self.compute_states(task_input, positions), strict=True)

    def _proof_items(self, position: int, state: StateT) -> list[Collection[int]]:
        """For each value of the state, the items of which the proof must hold one."""
        values = [v if isinstance(v, Collection) else (v,) for v in self.hash_state(state)]
        self._check_declared_sizes(values)
        if not self.binds_positions:
            return values
        return [
            [_bind(position, place, item) for item in alternatives]
            for place, alternatives in enumerate(values)
        ]

    def _check_declared_sizes(self, values: list[Collection[int]]) -> None:
        name = type(self).__name__
        if self.values_per_state is not None and not 0 < len(values) <= self.values_per_state:
            raise InputError(
                f"{name}.hash_state gave {len(values)} values, "
                f"but values_per_state allows 1 to {self.values_per_state}"
            )
        for alternatives in values:
            if not 0 < len(alternatives) <= self.hashes_per_value:
                raise InputError(
                    f"{name}.hash_state gave a set of {len(alternatives)} hashes, "
                    f"but hashes_per_value allows 1 to {self.hashes_per_value}"
                )


def _bind(position: int, place: int, item: int) -> int:
    """Without this, a proof that holds each of ten class labels would pass for any batch."""
    return int.from_bytes(sha256(f"{position}:{place}:{item:x}".encode()).digest()[:8], "little")
