import math

import pytest

from spex_agents.errors import InputError
from spex_agents.protocol._simulation import simulate

STATES, FAKED, TRIALS = 40, 3, 600


def agrees(measured, probability, trials=TRIALS):
    """Within 3.5 standard errors, which is exact for a probability of 0 or 1."""
    return abs(measured - probability) <= 3.5 * math.sqrt(probability * (1 - probability) / trials)


@pytest.fixture(scope="module")
def outcomes():
    ratios = [0.1, 0.5]
    results = simulate(
        ratios, states=STATES, faked=FAKED, trials=TRIALS, false_positive_rate=1e-6, seed=1
    )
    return {(outcome.verifier, outcome.ratio): outcome for outcome in results}


@pytest.mark.parametrize(("ratio", "sampled"), [(0.1, 4), (0.5, 20)])
def test_l_catches_lazy_solvers_as_theory_says_and_misses_the_adversarial(outcomes, ratio, sampled):
    outcome = outcomes["L", ratio]
    theory = 1 - math.comb(STATES - FAKED, sampled) / math.comb(STATES, sampled)
    assert outcome.rejected["lazy"].predicted == pytest.approx(theory, abs=1e-5)
    assert agrees(outcome.rejected["lazy"].measured, theory)
    assert outcome.rejected["flooding"].measured == 1
    assert outcome.rejected["adversarial"].measured == 0
    assert outcome.cost.measured == outcome.cost.predicted == ratio


@pytest.mark.parametrize("ratio", [0.1, 0.5])
def test_a_catches_any_wrong_output_with_probability_delta(outcomes, ratio):
    outcome = outcomes["A", ratio]
    for rate in [outcome.cost, *(outcome.rejected[s] for s in ("lazy", "flooding", "adversarial"))]:
        assert rate.predicted == pytest.approx(ratio)
        assert agrees(rate.measured, ratio)


def test_honest_solvers_are_never_rejected(outcomes):
    assert [outcome.rejected["honest"].measured for outcome in outcomes.values()] == [0] * 4


def test_the_prediction_allows_for_false_positives():
    by_l, _ = simulate([1], states=STATES, faked=1, trials=TRIALS, false_positive_rate=0.4, seed=2)
    lazy = by_l.rejected["lazy"]
    assert 0.6 < lazy.predicted < 0.8
    assert agrees(lazy.measured, lazy.predicted)


def test_more_fakes_than_states():
    with pytest.raises(InputError, match="faked must be from 1 to the 3 states, not 4"):
        simulate([0.5], states=3, faked=4, trials=1)
