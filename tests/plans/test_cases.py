"""The small parse cases, written for this project and model-labelled."""

import json
from pathlib import Path

import pytest

from spex_agents import PlanParseError, parse_plan

FILES = [Path(__file__).with_name(name) for name in ("cases.jsonl", "reported_cases.jsonl")]
LINES = [line for file in FILES for line in file.read_text(encoding="utf-8").splitlines()]


@pytest.mark.parametrize("case", list(map(json.loads, LINES)), ids=lambda case: case["id"])
def test_case(case):
    if case.get("error"):
        with pytest.raises(PlanParseError):
            parse_plan(case["output"], case.get("tools"))
    else:
        plan = parse_plan(case["output"], case.get("tools"))
        assert [step.to_json() for step in plan.steps] == case["steps"]
