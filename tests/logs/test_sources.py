"""zstd files, and the files of a folder that are no logs."""

import pytest
import zstandard

from spex_agents.errors import InputError
from spex_agents.logs.read import read_records
from tests.support.reading import CALL, json_lines, outcomes, read_file

LINES = json_lines(*({"id": n, "plan": f"add(n={n * n})"} for n in range(20_000))).encode()
GOOD = json_lines({"plan": "add(n=1)"})
JOURNAL = json_lines(
    {"type": "launched", "sessionId": "s1"},
    *({"type": "started", "key": n, "agentId": "a"} for n in range(300)),
    {"type": "result", "key": 1, "result": {"plan": "Pack first."}},
)


def test_zstd_frames_may_be_joined_and_skippable(tmp_path):
    skippable = b"\x50\x2a\x4d\x18\x04\0\0\0note"
    packed = skippable + zstandard.compress(LINES[:1001]) + zstandard.compress(LINES[1001:])
    assert [r.id for r in read_file(tmp_path / "log", packed)] == [*map(str, range(20_000))]


def test_a_cut_off_zstd_file_keeps_what_came_before(tmp_path):
    *records, bad = read_file(tmp_path / "log", zstandard.compress(LINES)[:-100])
    assert len(records) > 10_000
    assert bad.cause == "the zstd data is cut off"


def test_damaged_zstd_data_is_reported(tmp_path):
    good, bad = read_file(tmp_path / "log", zstandard.compress(GOOD.encode()) + b"rubbish")
    assert outcomes([good]) == ["add(n=1)"]
    assert "the zstd data is damaged" in bad.cause


def test_a_zstd_file_that_expands_without_end_is_refused(tmp_path):
    packed = zstandard.compress(GOOD.encode()) + zstandard.compress(b"x" * 2**24) * 1000
    _, bad = read_file(tmp_path / "log", packed)
    assert "expands past the limit of 1,100 times its size" in bad.cause


def test_a_rollout_that_is_there_both_packed_and_plain_is_read_once(tmp_path):
    (tmp_path / "rollout-1.jsonl").write_text(GOOD * 2)
    (tmp_path / "rollout-1.jsonl.zst").write_bytes(zstandard.compress(GOOD.encode()))
    assert len(list(read_records([tmp_path]))) == 2


@pytest.mark.parametrize("format", [None, "plain"])
@pytest.mark.parametrize("other", [JOURNAL, JOURNAL + '{"type": "res', '[{"todo": "x"}]', "[1]"])
@pytest.mark.parametrize("name", ["a.jsonl", "z.jsonl"])
def test_a_file_without_turns_is_left_out_with_a_note(tmp_path, name, other, format):
    (tmp_path / name).write_text(other)
    (tmp_path / "log.jsonl").write_text(GOOD)
    notes = []
    assert outcomes(read_records([tmp_path], format, notes.append)) == ["add(n=1)"]
    assert notes == [f"Left out 1 file that holds no model turn: {tmp_path / name}"]


@pytest.mark.parametrize(
    "other",
    [
        JOURNAL + GOOD,
        json_lines({"step": {"tool_calls": [CALL]}}),
        json_lines({"Plan": "add(n=2)"}),
        '{"a": 1}\n{"plan": \n{"plan": \n',
        "not JSON",
    ],
    ids=["a late turn", "an unknown form", "a misspelt key", "broken lines", "text"],
)
def test_a_file_that_may_be_a_log_is_an_error(tmp_path, other):
    (tmp_path / "a.jsonl").write_text(other)
    assert outcomes(read_records([tmp_path]))[0].startswith("error")


def test_a_file_that_was_named_is_never_left_out(tmp_path):
    assert "unknown format" in read_file(tmp_path / "journal.jsonl", JOURNAL)[0].cause
    with pytest.raises(InputError, match="no model turn found"):
        list(read_records([tmp_path]))
