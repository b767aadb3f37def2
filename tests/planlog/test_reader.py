import gzip
from pathlib import Path

import pytest

from spex_agents import Policy, parse_plan
from spex_agents.judging.judge import judge
from spex_agents.logs.read import read_records
from spex_agents.planlog.keys import load_public_hex
from spex_agents.records.record import BadRecord
from tests.support.plan_logs import audit, lines_of, read_back

# Logs that users hold look like this for ever. Never regenerate it: add a file for a new version.
VERSION_1 = Path(__file__).parent / "fixtures" / "plan-log-v1.jsonl"


def test_version_1_passes_its_audit():
    result = audit(VERSION_1, key=load_public_hex(VERSION_1.with_suffix(".pub")))
    assert result.finding is None
    assert (result.records, result.turns, result.proofs, result.recoveries) == (6, 4, 4, 1)


def test_a_log_with_free_text_can_be_audited_without_the_embedder():
    assert audit(VERSION_1, policy=Policy(exact=True)) == audit(VERSION_1)


def test_version_1_replays():
    records = list(read_records([VERSION_1]))
    assert [len(record.request.messages) for record in records] == [2, 4, 6, 8]
    statuses = []
    for record in records:
        tools = record.request.tools
        plan = parse_plan(record.plan, tools)
        statuses.append(judge(plan, record.references, record.request, Policy()).status)
    assert statuses == ["verified", "verified", "verified", "rejected"]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
    ],
    ids=["BOM and CRLF", "UTF-16", "gzip"],
)
def test_a_log_that_was_only_saved_anew_reads_and_audits_the_same(tmp_path, save):
    copy = tmp_path / "copy.jsonl"
    copy.write_bytes(save(VERSION_1.read_text()))
    original, copied = ([r.request for r in read_records([path])] for path in (VERSION_1, copy))
    assert copied == original
    assert audit(copy) == audit(VERSION_1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            {"spex_log": 4},
            "version 4 of the plan log format, and this release reads versions 1 to 3",
        ),
        ({"request": []}, "request: a field is missing or has the wrong type"),
        ({"references": "pay()"}, "a field of the turn is missing or has the wrong type"),
        ({"type": "trun"}, "a field of the turn is missing or has the wrong type"),
    ],
)
def test_a_bad_line_is_named_and_the_rest_is_read(change, cause):
    first, *rest = lines_of(VERSION_1)
    bad, *good = read_back([first | change, *rest])
    assert cause in bad.cause
    assert len(good) == 3
    assert not any(isinstance(record, BadRecord) for record in good)
