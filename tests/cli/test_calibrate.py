import json
import subprocess
import sys

import pytest

from spex_agents.replay.calibration import Share

NOTE = "send(note='{} hotels near the central station')"


def record(label, plan, reference):
    return json.dumps({"label": label, "plan": plan, "references": [reference]})


RECORDS = [
    *[record("right", "pay(n=1)", "pay(n=1)")] * 5,
    *[record("right", NOTE.format("cheap"), NOTE.format("inexpensive"))] * 2,
    *[record("right", "go(stops=['Boston'])", "go(stops=['Boston, MA'])")] * 2,
    record("right", "pay(n=", "pay(n=1)"),
    *[record("wrong", "pay(n=2)", "pay(n=1)")] * 90,
    *[record("wrong", NOTE.format("luxury"), NOTE.format("inexpensive"))] * 10,
    record(None, "pay(n=1)", "pay(n=1)"),
]


def calibrate(lines, *flags):
    command = [sys.executable, "-m", "spex_agents", "calibrate", "-", *flags]
    return subprocess.run(command, input="\n".join(lines), capture_output=True, text=True)


def test_it_recommends_the_threshold_that_separates_the_labels():
    report = json.loads(calibrate(RECORDS, "--json", "--budget", "0.05").stdout)
    accepted = {
        level["threshold"]: (level["honest"]["accepted"], level["wrong"]["accepted"])
        for level in report["levels"]
    }
    assert (accepted[0.5], accepted[0.85], accepted[1.0]) == ((7, 10), (7, 0), (5, 0))
    assert report["recommended_threshold"] == 0.85
    assert report["honest_rejections"][0] == {"tool": "go", "field": "stops[*]", "count": 2}
    assert report["left_out"] == {"not labelled right or wrong": 1}


def test_too_few_wrong_plans_support_no_recommendation():
    done = calibrate(RECORDS, "--budget", "0.01")
    assert done.returncode == 0
    assert "0.00% (0.00% to 3.70%)" in done.stdout
    assert "No threshold is surely within a false-accept budget of 1.00%: label more" in done.stdout


def test_a_bad_line_is_named_and_the_rest_is_used():
    done = calibrate([RECORDS[0], "{broken", RECORDS[0]])
    assert done.returncode == 2
    assert ":2" in done.stderr
    assert "2 right and 0 wrong" in done.stdout


def test_without_labels_it_says_what_it_needs():
    done = calibrate(RECORDS[-1:])
    assert done.returncode == 2
    assert 'the label "right" or "wrong"' in done.stderr


def test_a_label_may_be_typed_in_any_case():
    assert "1 right and 0 wrong" in calibrate([record(" Right", "pay(n=1)", "pay(n=1)")]).stdout


def test_the_interval_is_wilsons():
    assert Share(81, 263).interval == pytest.approx((0.2553, 0.3662), abs=1e-4)
