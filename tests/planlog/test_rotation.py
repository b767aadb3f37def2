import gzip
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from spex_agents import InputError, PlanLog
from spex_agents.cli.app import app
from spex_agents.planlog.audit import audit_log, logs_in
from spex_agents.planlog.keys import generate_keys
from spex_agents.planlog.rotation import next_older_name
from tests.support.log_writers import run_at_once, start_python
from tests.support.plan_logs import conversation, lines_of, read_back, sound_ids, turn

MOST = 4000


@pytest.fixture
def files(tmp_path):
    log = PlanLog(tmp_path / "plans.jsonl", max_bytes=MOST, sync=False)
    for entry in conversation("a", 14):
        log.append(entry)
    return sorted(tmp_path.iterdir())


def audit_folder(folder, **expected):
    (sources,) = logs_in(folder).values()
    return audit_log(*sources, **expected)


def test_each_file_stands_alone_and_names_the_head_before_it(files):
    assert len(files) > 3
    assert all(path.stat().st_size <= MOST for path in files)
    assert [name for path in files for name in sound_ids(path)] == [f"a-{n}" for n in range(14)]
    requests = [record.request for path in files for record in read_back(lines_of(path))]
    assert requests == [entry.request for entry in conversation("a", 14)]
    heads = [lines_of(path)[-1]["hash"] for path in files]
    assert [lines_of(path)[0].get("follows") for path in files] == [None, *heads[:-1]]


def test_old_files_can_be_deleted_or_compressed(files, tmp_path):
    head = lines_of(files[0])[-1]["hash"]
    files[0].unlink()
    Path(f"{files[1]}.gz").write_bytes(gzip.compress(files[1].read_bytes()))
    files[1].unlink()
    (tmp_path / "notes.txt").write_text("not a log")
    result = audit_folder(tmp_path, head=head)
    assert (result.finding, result.follows, result.files) == (None, head, len(files) - 1)


def without_last_line(path):
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))


@pytest.mark.parametrize("harm", [Path.unlink, without_last_line, lambda p: p.write_bytes(b"")])
def test_a_loss_in_the_middle_is_found(files, tmp_path, harm):
    harm(files[1])
    result = CliRunner().invoke(app, ["audit", str(tmp_path)])
    assert result.exit_code == 1
    assert f"{files[2]}:1" in result.output
    assert "does not name the head of the file before it" in result.output


def test_each_log_in_a_folder_is_audited(files, tmp_path):
    PlanLog(tmp_path / "other.jsonl").append(turn("b"))
    result = CliRunner().invoke(app, ["audit", str(tmp_path), "--json"])
    assert [json.loads(line)["records"] for line in result.output.splitlines()] == [1, 14]


def test_a_later_file_cannot_drop_the_signatures(tmp_path):
    key, path = tmp_path / "key", tmp_path / "plans.jsonl"
    generate_keys(key)
    PlanLog(path, signing_key=key).append(turn("a"))
    path.rename(next_older_name(path))
    PlanLog(path).append(turn("b"))
    assert audit_folder(tmp_path).finding.cause == "it is not signed"


def test_a_writer_that_died_after_the_move_leaves_no_gap(files, tmp_path):
    files[-1].rename(next_older_name(files[-1]))
    PlanLog(files[-1]).append(turn("b"))
    result = audit_folder(tmp_path)
    assert (result.finding, result.records) == (None, 15)


@pytest.mark.parametrize("name", ["plans", "plans.v2.log"])
def test_a_record_over_the_limit_gets_a_file_of_its_own(tmp_path, name):
    for number in range(3):
        PlanLog(tmp_path / name, max_bytes=1).append(turn(str(number)))
    result = audit_folder(tmp_path)
    assert (result.finding, result.records, result.files) == (None, 3, 3)


def test_4_processes_rotate_one_log_and_share_its_tokens(tmp_path):
    program = """
log = PlanLog(sys.argv[1], max_bytes=9000, redact=True, sync=False)
print(flush=True)
sys.stdin.read()
for entry in conversation(sys.argv[2], 25, padding=" 4111111111111111"):
    log.append(entry)
"""
    run_at_once(start_python(program, tmp_path / "plans.jsonl", name) for name in "abcd")
    result = audit_folder(tmp_path)
    assert (result.finding, result.records) == (None, 100)
    records = [record for path in tmp_path.glob("plans*") for record in read_back(lines_of(path))]
    assert len({record.request.messages[-1]["content"][-16:] for record in records}) == 1


@pytest.mark.parametrize("size", [0, -1, 1.5, "1", True])
def test_a_bad_size_is_refused(size):
    with pytest.raises(InputError, match="max_bytes"):
        PlanLog("plans.jsonl", max_bytes=size)
