"""The three shapes of computation: independent states, a chain of states, and a single one."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from spex_agents.protocol._messages import InputT, OutputT
from spex_agents.protocol._sampling import sample_positions
from spex_agents.protocol._task import StateT, Task


class ParallelTask(Task[InputT, StateT, OutputT]):
    """Each state can be computed alone, so verifier L recomputes only its sample of them.

    Supply `count_states`, `compute_states`, `hash_state` and `combine`.
    """

    def _draw(self, count: int, ratio: float, seed: int | None) -> tuple[Sequence[int], int, float]:
        positions = sample_positions(ratio, count, seed)
        return positions, len(positions), 1.0


class SequentialTask(Task[InputT, StateT, StateT]):
    """Each state follows from the one before, and the last is the output.

    Supply `count_states`, `initial_state`, `next_state` and `hash_state`.
    """

    @abstractmethod
    def initial_state(self, task_input: InputT) -> StateT:
        """Where the chain starts. It costs no work, so it is neither counted nor proved."""

    @abstractmethod
    def next_state(self, task_input: InputT, position: int, previous: StateT) -> StateT:
        """The state at `position`, counted from 0."""

    def compute_states(self, task_input: InputT, positions: Sequence[int]) -> Iterator[StateT]:
        state, reached = self.initial_state(task_input), 0
        for wanted in positions:
            for position in range(reached, wanted + 1):
                state = self.next_state(task_input, position, state)
            reached = wanted + 1
            yield state

    def combine(self, task_input: InputT, states: Iterable[StateT]) -> StateT:
        last = deque(states, maxlen=1)
        return last[0] if last else self.initial_state(task_input)


class SingleStepTask(Task[InputT, OutputT, OutputT]):
    """One indivisible step, whose only state is its output. Supply `compute` and `hash_state`."""

    @abstractmethod
    def compute(self, task_input: InputT) -> OutputT:
        """Run the task."""

    def count_states(self, task_input: InputT) -> int:
        return 1

    def compute_states(self, task_input: InputT, positions: Sequence[int]) -> list[OutputT]:
        return [self.compute(task_input) for _ in positions]

    def combine(self, task_input: InputT, states: Iterable[OutputT]) -> OutputT:
        (output,) = states
        return output
