"""The small parse cases, written for this project and model-labelled."""

import json
from pathlib import Path

import pytest

from spex_agents import PlanParseError, parse_plan

LINES = Path(__file__).with_name("cases.jsonl").read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("case", list(map(json.loads, LINES)), ids=lambda case: case["id"])
def test_case(case):
    if case.get("error"):
        with pytest.raises(PlanParseError):
            parse_plan(case["output"], case.get("tools"))
    else:
        plan = parse_plan(case["output"], case.get("tools"))
        assert [step.to_json() for step in plan.steps] == case["steps"]
