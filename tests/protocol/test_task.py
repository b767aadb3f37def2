from dataclasses import dataclass

import pytest

from spex_agents.errors import InputError
from spex_agents.hashing import hash_array
from spex_agents.protocol import (
    ParallelTask,
    SequentialTask,
    SingleStepTask,
    SolverRequest,
    VerifierRequest,
)
from spex_agents.protocol._proof import build_proof


class LastDigits(ParallelTask):
    """Has only ten possible states, like a classifier."""

    computed = 0

    def count_states(self, task_input):
        return len(task_input)

    def compute_states(self, task_input, positions):
        for position in positions:
            self.computed += 1
            yield task_input[position] % 10

    def hash_state(self, state):
        return [state]

    def combine(self, task_input, states):
        return list(states)


class Squaring(SequentialTask):
    computed = 0

    def __init__(self, stop_at=None):
        self.stop_at = stop_at

    def count_states(self, task_input):
        return task_input

    def initial_state(self, task_input):
        return 3

    def next_state(self, task_input, position, previous):
        if self.stop_at is not None and position >= self.stop_at:
            return previous
        self.computed += 1
        return previous**2 % (2**61 - 31)

    def hash_state(self, state):
        return [state]


@dataclass
class Point:
    x: float
    y: float


class Locate(SingleStepTask):
    values_per_state = 2
    hashes_per_value = 4

    def __init__(self, compute=lambda x: Point(x, 2 * x)):
        self._compute = compute

    def compute(self, task_input):
        return self._compute(task_input)

    def hash_state(self, state):
        return hash_array([state.x, state.y], 0.01)


def claim(solver, task_input, ratio=1.0, rate=1e-6):
    request = SolverRequest(solver_input=task_input, false_positive_rate=rate)
    return VerifierRequest.of(request, solver.solve(request), ratio)


@pytest.mark.parametrize(
    ("task", "task_input", "output"),
    [
        (LastDigits(), [17, 4, 27], [7, 4, 7]),
        (LastDigits(), [], []),
        (Squaring(), 3, 6561),
        (Squaring(), 0, 3),
        (Locate(), 1.5, Point(1.5, 3.0)),
    ],
)
def test_every_verifier_passes_an_honest_solver_and_only_l_misses_a_swapped_output(
    task, task_input, output
):
    honest = claim(task, task_input)
    assert honest.solver_output == output
    altered = honest.model_copy(update={"solver_output": "other"})
    verifiers = (task.verify_baseline, task.verify_a, task.verify_l)
    assert [verify(honest).is_verified for verify in verifiers] == [True, True, True]
    assert [verify(altered).is_verified for verify in verifiers] == [False, False, True]
    assert task.verify_a(altered).evidence == f"the output is {output}, not 'other'"


def test_l_recomputes_only_its_sample():
    verifier = LastDigits()
    result = verifier.verify_l(claim(LastDigits(), list(range(100)), ratio=0.07))
    assert result.count_items == verifier.computed == 7


def test_a_proof_that_holds_every_label_in_the_wrong_place_is_rejected_at_once():
    proof = claim(LastDigits(), list(range(1, 101))).solver_proof
    request = claim(LastDigits(), list(range(100))).model_copy(update={"solver_proof": proof})
    verifier = LastDigits()
    result = verifier.verify_l(request)
    assert (result.is_verified, result.count_items, verifier.computed) == (False, 1, 1)
    assert result.evidence == "state 0 is 0, which is not in the proof"


def test_values_match_within_tolerance_and_in_their_own_place():
    assert Locate().verify_l(claim(Locate(lambda x: Point(1.009, 1.991)), 1)).is_verified
    assert not Locate().verify_l(claim(Locate(lambda x: Point(1, 2.04)), 1)).is_verified
    assert not Locate().verify_l(claim(Locate(lambda x: Point(2, 1)), 1)).is_verified


def test_the_reported_chance_is_not_overstated_for_sets_of_alternatives():
    cheat = Locate(lambda x: Point(x, -1))
    results = [Locate().verify_l(claim(cheat, x + 0.005, rate=0.2)) for x in range(400)]
    caught = sum(not result.is_verified for result in results) / 400
    reported = sum(result.detection_probability(1) for result in results) / 400
    assert 0.5 < reported <= caught < 0.9


def test_a_chain_is_checked_to_its_end_with_probability_and_cost_delta():
    request, verifier = claim(Squaring(stop_at=19), 20, ratio=0.3), Squaring()
    results = [verifier.verify_l(request, seed) for seed in range(1000)]
    assert sum(not result.is_verified for result in results) / 1000 == pytest.approx(0.3, abs=0.05)
    assert verifier.computed / (20 * 1000) == pytest.approx(0.3, abs=0.05)
    assert results[0].detection_probability(1) == pytest.approx(0.3, abs=1e-5)


def test_a_chain_gives_the_states_that_are_asked_for():
    assert list(Squaring().compute_states(4, [0, 2])) == [9, 6561]


def test_a_single_step_is_rerun_with_probability_delta():
    request = claim(Locate(), 1, ratio=0.25)
    reruns = sum(Locate().verify_l(request, seed).count_items for seed in range(1000))
    assert reruns / 1000 == pytest.approx(0.25, abs=0.05)


def test_at_ratio_zero_only_the_baseline_works_and_the_others_claim_nothing():
    task, request = LastDigits(), claim(LastDigits(), [1, 2], ratio=0)
    for result in (task.verify_l(request), task.verify_a(request)):
        assert (result.count_items, result.detection_probability(2), task.computed) == (0, 0, 0)
    assert task.verify_baseline(request).detection_probability(1) == 1


def test_the_rate_allowed_is_that_of_the_request():
    loose = claim(LastDigits(), list(range(100)), rate=0.01).solver_proof
    request = claim(LastDigits(), list(range(100)), ratio=0, rate=0.001)
    result = LastDigits().verify_l(request.model_copy(update={"solver_proof": loose}))
    assert (result.is_verified, result.count_items) == (False, 0)
    assert result.evidence.endswith("above the 0.002 allowed")


def test_a_solver_cannot_add_every_possible_state():
    class AllDigits(LastDigits):
        hashes_per_value = 10

        def hash_state(self, state):
            return [set(range(10))]

    result = LastDigits().verify_l(claim(AllDigits(), list(range(50))))
    assert result.evidence == "the filter holds more than the 50 items of an honest solver"


def test_states_that_combine_does_not_read_are_still_proved():
    class First(LastDigits):
        def combine(self, task_input, states):
            return next(iter(states))

    assert First().verify_l(claim(First(), [1, 2, 3])).is_verified


def test_states_that_a_task_fails_to_recompute_do_not_pass():
    class Short(LastDigits):
        def compute_states(self, task_input, positions):
            return super().compute_states(task_input, positions[:-1])

    with pytest.raises(ValueError, match="shorter"):
        Short().verify_l(claim(LastDigits(), [1, 2, 3]))


@pytest.mark.parametrize(
    ("hashes", "message"),
    [
        ([], "gave 0 values, but values_per_state allows 1 to 1"),
        ([1, 2], "gave 2 values, but values_per_state allows 1 to 1"),
        ([{1, 2}], "gave a set of 2 hashes, but hashes_per_value allows 1 to 1"),
    ],
)
def test_a_task_that_breaks_its_declared_sizes_is_told_when_it_solves(hashes, message):
    task = LastDigits()
    task.hash_state = lambda state: hashes
    with pytest.raises(InputError, match=f"LastDigits.hash_state {message}"):
        claim(task, [1])


def test_a_task_can_bring_its_own_count_lookup_and_evidence():
    class Factors(SingleStepTask):
        values_per_state = None
        binds_positions = False

        def compute(self, task_input):
            return [n for n in range(1, task_input + 1) if task_input % n == 0]

        def hash_state(self, state):
            return state

        def count_items(self, task_input, output):
            return None

        def find_missing(self, task_input, position, state, proof):
            return [factor for factor in state if factor not in proof] or None

    request = claim(Factors(), 6)
    assert request.solver_proof == build_proof([1, 2, 3, 6], 1e-6)
    partial = request.model_copy(update={"solver_proof": build_proof([1, 6], 1e-6)})
    assert Factors().verify_l(partial).evidence == [2, 3]
