"""For your own tests: assertions on plans, and the scenarios that every adapter must pass."""

from spex_agents.testing.assertions import assert_plan_matches, assert_verified
from spex_agents.testing.scenarios import Scenario, conformance_scenarios
from spex_agents.testing.trial import Trial

__all__ = ["Scenario", "Trial", "assert_plan_matches", "assert_verified", "conformance_scenarios"]
