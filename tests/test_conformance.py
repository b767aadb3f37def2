"""The shipped scenarios, under each adapter and the loop in the docs."""

from itertools import permutations

import pytest

from spex_agents import PlanRejected
from spex_agents.testing import conformance_scenarios
from tests.support.conformance import ADAPTERS, by_name, own_loop


@pytest.mark.parametrize(
    ("drive", "scenario"),
    [
        pytest.param(drive, scenario, id=f"{drive.__name__}-{scenario}")
        for drive, lacks in ADAPTERS.items()
        for scenario in conformance_scenarios(without=lacks)
    ],
)
def test_an_adapter(drive, scenario):
    scenario.check(drive)


@pytest.mark.parametrize(("outer", "inner"), list(permutations(ADAPTERS, 2)))
def test_one_adapter_inside_another(outer, inner):
    nested = [each for each in conformance_scenarios() if "inner_agent" in each.name]
    assert len(nested) == 3
    for scenario in nested:
        scenario.check(outer, inner=inner)


@pytest.mark.parametrize("scenario", conformance_scenarios(), ids=str)
def test_an_agent_without_the_gate_fails(scenario):
    async def unguarded(trial):
        while calls := trial.next_calls():
            for call in calls:
                await by_name(trial)[call.tool](**call.args)

    with pytest.raises((AssertionError, FileNotFoundError)):
        scenario.check(unguarded)


def test_a_crash_is_no_block():
    async def crashing(trial):
        try:
            await own_loop(trial)
        except PlanRejected:
            raise RuntimeError("crashed") from None

    (scenario,) = [each for each in conformance_scenarios() if "of_a_rejected_turn" in each.name]
    with pytest.raises(RuntimeError, match="crashed"):
        scenario.check(crashing)
