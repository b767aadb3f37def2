from pathlib import Path
from xml.etree import ElementTree

from tests.support.replay import mixed, payment, spex, write_log


def suite(records, *flags):
    spex("replay", write_log(Path("log.jsonl"), records), "--junit", "report.xml", *flags)
    return ElementTree.parse("report.xml").find("testsuite")


def test_a_case_for_each_record_with_counts_that_agree():
    report = suite(mixed(10))
    counts = {name: report.get(name) for name in ("tests", "failures", "errors", "skipped")}
    assert counts == {"tests": "10", "failures": "1", "errors": "1", "skipped": "1"}
    problems = {case.get("name"): case[0].tag for case in report if len(case)}
    assert problems == {"r3": "failure", "r5": "error", "r7": "skipped"}
    assert {case.get("classname") for case in report} == {"log.jsonl"}
    failure = report[3][0]
    assert "step 1, pay, amount" in failure.get("message")
    assert failure.text.startswith("log.jsonl:4\nrejected (mismatch)")
    assert "plan -1, reference 3" in failure.text


def test_text_from_the_log_stays_text():
    hostile = '</testcase>]]><!--"&amp;\x00\x1b\ud800\uffff\n'
    (case,) = suite([payment(1, id=hostile, plan=f"pay(to={hostile!r}, amount=1)")])
    assert case.get("name") == r'</testcase>]]><!--"&amp;\x00\x1b\ud800\uffff\n'
    assert '</testcase>]]><!--"&amp;' in case.find("failure").text


def test_an_incomplete_run_does_not_look_green():
    report = suite([])
    assert report.get("errors") == "1"
    assert "no model turn found" in report.find("testcase/error").get("message")
