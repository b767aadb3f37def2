"""A file of marks in `draft-policy` and replay. The browser tests cover how it is made."""

import json
import re
from pathlib import Path

import pytest

from tests.support.drafts import TEXT, Drafted, tool, turn
from tests.support.replay import spex, write_log, write_report

TOOLS = [tool("pay", payee=TEXT, amount={"type": "integer"}, memo=TEXT)]
AGREED = {"payee": "ACC-1001", "amount": 5, "memo": "rent"}
CHANGES = {"polite": {"memo": "thanks"}, "rude": {"memo": "thief"}, "more": {"amount": 50}}
LOG = [turn("pay", AGREED | change, AGREED, TOOLS, id=name) for name, change in CHANGES.items()]


def write_marks(log, *marks, encoding="utf-8"):
    """A mark for each block of the log, in order."""
    blocks = re.findall(r'"block":"(\w+)"', write_report(log).read_text())
    entries = [{"block": block, "mark": mark} for block, mark in zip(blocks, marks, strict=True)]
    Path("marks.json").write_text(json.dumps({"spex_marks": 1, "marks": entries}), encoding)
    return "marks.json"


def test_a_draft_says_which_marked_blocks_each_proposal_would_let_through(tmp_path):
    marks = write_marks(LOG, "false_alarm", "right", "right", encoding="utf-16")
    draft = Drafted(tmp_path, LOG, "--marks", marks)
    assert "WARNING: 1 right block would pass: rude." in draft.prose
    assert "Marked: 1 false alarm would pass: polite." in draft.prose
    assert (
        "right blocks false alarms as written 3 3 0 2 1 with 1 looser rule 1 1 2 1 0" in draft.prose
    )
    loose = Drafted(tmp_path, LOG, "--marks", marks, policy='[rules.pay]\nmemo = "ignore"')
    assert "As written: WARNING: 1 right block would pass: rude." in loose.prose


@pytest.mark.parametrize("flags", [(), ("--jobs", "2"), ("--no-conversations",)])
def test_marks_fit_a_log_that_was_moved_and_the_rest_are_counted(flags):
    nameless = [{key: value for key, value in record.items() if key != "id"} for record in LOG]
    marks = write_marks(nameless, "false_alarm", "right", "right")
    Path("old").mkdir()
    said = spex("replay", write_log(Path("old/log.jsonl"), nameless[:2]), "--marks", marks, *flags)
    assert "Of 1 right block, 1 would be blocked." in said.out
    assert "warning: no turn of this log fits 1 of the 3 marks" in said.out


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("[]", "marks.json: not a file that the report"),
        ('{"spex_marks": 1, "marks": [', "marks.json: "),
        ('{"spex_marks": 2}', "need a later release"),
        ('{"spex_marks": 1, "marks": [{"block": "a", "mark": "ok"}]}', "marks.json, mark 1: needs"),
        (
            '{"spex_marks": 1, "marks": [{"block": "a", "mark": "right"},'
            ' {"block": "a", "mark": "false_alarm"}]}',
            "mark 2: an earlier mark says the opposite",
        ),
    ],
)
@pytest.mark.parametrize("command", ["replay", "draft-policy"])
def test_a_bad_file_is_refused_with_its_place(command, text, error):
    Path("marks.json").write_text(text)
    result = spex(command, write_log(Path("log.jsonl"), LOG), "--marks", "marks.json")
    assert (result.status, error in result.err) == (2, True)
