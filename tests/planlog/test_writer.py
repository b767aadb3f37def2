import gc
import json
import os
import random
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from typer.testing import CliRunner

from spex_agents.cli.app import app
from spex_agents.errors import InputError, LogError
from spex_agents.planlog import appender, file, sharing
from spex_agents.planlog.entries import EventEntry
from spex_agents.planlog.keys import generate_keys
from spex_agents.planlog.writer import PlanLog
from spex_agents.verdict import Usage
from tests.support.log_writers import run_at_once, start_python
from tests.support.plan_logs import (
    PLAN,
    audit,
    conversation,
    lines_of,
    read_back,
    sound_ids,
    turn,
)

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plans.jsonl"


def write(path, *names, **settings):
    for name in names:
        PlanLog(path, **settings).append(turn(name))


def test_a_turn_is_one_line_of_plain_fields(path):
    write(path, "a")
    PlanLog(path).append(EventEntry("a", "person_declined", note="too much"))
    first, second = lines_of(path)
    assert (first["id"], first["plan"], first["references"]) == ("a", PLAN, [PLAN])
    assert (first["verdict"]["status"], first["action"]) == ("verified", "allowed")
    assert (second["turn"], second["event"]) == ("a", "person_declined")
    assert (first["prev"], second["prev"]) == (None, first["hash"])
    assert sound_ids(path) == ["a"]


def test_cached_tokens_reach_replays_totals(path):
    entry = turn("a")
    verdict = replace(entry.verdict, usage=Usage(1, 1500, 20, cached_input_tokens=1200))
    PlanLog(path).append(replace(entry, verdict=verdict))
    printed = " ".join(CliRunner().invoke(app, ["replay", str(path)]).output.split())
    assert "1,500 input (1,200 cached) and 20 output tokens" in printed


def test_any_text_and_the_order_of_keys_come_back_unchanged(path):
    messages = [{"role": "user", "content": '€ 你好 \u2028\r\n\x1b[2J \ud83d ,"hash":"'}]
    tools = [
        [{"type": "function", "function": {"name": "pay", "parameters": {"properties": fields}}}]
        for fields in map(dict.fromkeys, ("ab", "ab", "ba"))
    ]
    for each in tools:
        PlanLog(path).append(turn("a", messages, each))
    requests = [record.request for record in read_back(lines_of(path))]
    assert requests[-1].messages == messages
    assert json.dumps([request.tools for request in requests]) == json.dumps(tools)
    assert audit(path).finding is None


@posix_only
@pytest.mark.parametrize("exists", [False, True])
def test_only_the_owner_can_read_it(path, exists):
    if exists:
        path.touch()
        path.chmod(0o666)
    write(path, "a")
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.parametrize("sync", [True, False])
def test_the_whole_record_is_synced_before_append_returns(path, monkeypatch, sync):
    write(path, "a")
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_size))
    write(path, "b", sync=sync)
    assert synced == [path.stat().st_size] * sync


def test_a_failed_sync_is_not_acknowledged(path, monkeypatch):
    def fail(_):
        raise OSError(5, "Input/output error")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(LogError, match=r"plans\.jsonl: Input/output error"):
        write(path, "a")


@pytest.mark.parametrize(
    "content", [b"notes", b'{"id": "a", "plan": "pay()"}\n', b"\0" * 4096, "{}".encode("utf-16")]
)
def test_another_kind_of_file_is_left_alone(path, content):
    path.write_bytes(content)
    with pytest.raises(LogError, match="it is not a plan log"):
        write(path, "a")
    assert path.read_bytes() == content


def test_a_later_version_is_left_alone(path):
    path.write_bytes(b'{"spex_log":4,"anything":"else"}\n')
    with pytest.raises(LogError, match=r"version 4 of the plan log format.*upgrade spex-agents"):
        write(path, "a")


def test_a_path_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(LogError, match=r"cannot write to .*missing.plans\.jsonl: No such file"):
        write(tmp_path / "missing" / "plans.jsonl", "a")


@posix_only
def test_a_pipe_is_refused(path):
    os.mkfifo(path)
    with pytest.raises(LogError, match="not a regular file"):
        write(path, "a")


def test_an_entry_that_is_not_written_leaves_nothing_for_others_to_refer_to(path):
    first, second = conversation("a", 2)
    write(path, "start")
    for _ in range(2):
        with pytest.raises(LogError, match="not JSON serializable"):
            PlanLog(path).append(replace(first, output=object()))
    PlanLog(path).append(second)
    assert sound_ids(path) == ["start", "a-1"]


def test_a_record_too_large_to_read_back_is_refused(path, monkeypatch):
    monkeypatch.setattr(appender, "MAX_DOCUMENT_BYTES", 2**20)
    with pytest.raises(LogError, match="over the limit of 1 MiB"):
        PlanLog(path).append(turn("a", [{"role": "user", "content": "x" * 2**20}]))


@pytest.mark.parametrize(
    "rotate", [Path.unlink, lambda p: p.rename(f"{p}.1"), lambda p: p.open("w").close()]
)
def test_after_rotation_the_new_file_stands_alone(path, rotate):
    log, turns = PlanLog(path), list(conversation("a", 5))
    for entry in turns[:4]:
        log.append(entry)
    rotate(path)
    log.append(turns[4])
    assert sound_ids(path) == ["a-4"]
    assert read_back(lines_of(path))[0].request == turns[4].request


@posix_only
def test_a_file_deleted_while_the_writer_waits_for_it_gets_no_record(path, monkeypatch):
    write(path, "a")
    lock, deletions = file.LogFile.lock, [path.unlink]

    def delete_then_lock(self, gives_up):
        if deletions:
            deletions.pop()()
        return lock(self, gives_up)

    monkeypatch.setattr(file.LogFile, "lock", delete_then_lock)
    write(path, "b")
    assert sound_ids(path) == ["b"]


@pytest.mark.parametrize("step", ["read", "append", "_write"])
def test_a_truncation_during_an_append_costs_no_later_record(path, monkeypatch, caplog, step):
    log, turns = PlanLog(path), list(conversation("a", 7))
    for entry in turns[:4]:
        log.append(entry)
    original, truncations = getattr(file.LogFile, step), [lambda: os.truncate(path, 0)]

    def truncate_first(self, *args):
        if truncations:
            truncations.pop()()
        return original(self, *args)

    monkeypatch.setattr(file.LogFile, step, truncate_first)
    for entry in turns[4:]:
        log.append(entry)
    assert sound_ids(path) == ["a-4", "a-5", "a-6"]
    assert "was truncated during an append" in caplog.text


def test_a_writer_that_never_lets_go_is_given_up_on(path, monkeypatch):
    monkeypatch.setattr(appender, "LOCK_SECONDS", 0.02)
    with closing(file.LogFile(path)) as held, held.lock(0), pytest.raises(LogError, match="lock"):
        write(path, "a")


def test_a_torn_line_is_kept_in_a_recovery_record_wherever_it_was_cut(path):
    write(path, "a", "b", sync=False)
    whole = path.read_bytes()
    second = whole.index(b"\n") + 1
    for cut in [*range(1, 20), *range(20, len(whole) - 1, 13)]:
        path.write_bytes(whole[:cut])
        write(path, "c", sync=False)
        if cut in (second - 1, second):
            continue
        assert sound_ids(path) == (["c"] if cut < second else ["a", "c"])
        assert lines_of(path)[-2]["torn"].encode() == whole[:cut].rpartition(b"\n")[2]


def test_a_record_that_lacks_only_its_line_end_is_kept(path):
    write(path, "a")
    path.write_bytes(path.read_bytes().rstrip())
    write(path, "b")
    assert sound_ids(path) == ["a", "b"]


def test_appending_goes_on_after_an_editor_has_saved_the_file(path):
    write(path, "a")
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n") + b"\r\n")
    write(path, "b")
    assert (audit(path).records, audit(path).finding) == (2, None)


@pytest.mark.parametrize("damaged", [0, 2])
def test_a_damaged_line_stops_no_writer_and_stays_for_the_audit(path, damaged):
    write(path, "a", "b", "c")
    lines = path.read_bytes().splitlines(keepends=True)
    lines[damaged] = b"#" * 100 + b"\n"
    path.write_bytes(b"".join(lines))
    write(path, "d")
    assert path.read_bytes().startswith(b"".join(lines))
    assert audit(path).finding.line == damaged + 1


@posix_only
@pytest.mark.parametrize("torn", [b"", b'{"spex_log":1,"se'])
def test_a_full_disk_loses_nothing_and_appending_goes_on(path, torn):
    write(path, "a")
    path.write_bytes(before := path.read_bytes() + torn)
    # A limit on file size makes the system write part of a line and then fail, as a full disk does.
    program = """
import resource
from spex_agents.errors import LogError
log, entries = PlanLog(sys.argv[1]), list(conversation("b", 4))
resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(log.path) + 50, -1))
for entry in entries[:3]:
    try:
        log.append(entry)
    except LogError as error:
        print(error, flush=True)
sys.stdin.read()
resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
log.append(entries[3])
"""
    with start_python(program, path) as child:
        errors = [child.stdout.readline() for _ in range(3)]
        assert all(b"File too large" in error for error in errors)
        assert path.read_bytes() == before
    assert sound_ids(path) == ["a", "b-3"]
    assert audit(path).recoveries == bool(torn)


def test_200_threads_keep_their_records_apart(path):
    def run(name):
        for entry in conversation(name, 4):
            PlanLog(path).append(entry)

    with ThreadPoolExecutor(200) as pool:
        list(pool.map(run, range(200)))
    expected = {entry.id: entry.request for name in range(200) for entry in conversation(name, 4)}
    assert {record.id: record.request for record in read_back(lines_of(path))} == expected
    assert len(sound_ids(path)) == 800


@pytest.mark.parametrize("lock", ["_lock", "_lock_beside"], ids=["this system's lock", "Windows'"])
def test_4_processes_write_one_log_that_audits_clean(path, tmp_path, lock):
    _, key = generate_keys(tmp_path / "key")
    program = """
from spex_agents.planlog import file
file._lock = getattr(file, sys.argv[4])
log = PlanLog(sys.argv[1], signing_key=sys.argv[2])
print(flush=True)
sys.stdin.read()
for entry in conversation(sys.argv[3], 100):
    log.append(entry)
"""
    run_at_once(start_python(program, path, tmp_path / "key", name, lock) for name in "abcd")
    assert audit(path, key=key).finding is None
    expected = {entry.id: entry.request for name in "abcd" for entry in conversation(name, 100)}
    assert {record.id: record.request for record in read_back(lines_of(path))} == expected


@posix_only
def test_a_writer_killed_50_times_loses_no_acknowledged_record(path):
    # One parent forks each writer, to pay for imports once. Short writes widen the moment in which
    # a kill tears a line.
    program = """
import io, signal, time
from spex_agents.planlog import file

class ShortWrites(io.FileIO):
    def write(self, data):
        time.sleep(0.0002)
        return super().write(data[:200])

file.FileIO = ShortWrites
for life, pause in enumerate(sys.stdin):
    read_end, write_end = os.pipe()
    if (writer := os.fork()) == 0:
        for entry in conversation(life, 1000):
            PlanLog(sys.argv[1]).append(entry)
            os.write(1, entry.id.encode() + b" ")
            os.write(write_end, b".")
    os.close(write_end)
    os.read(read_end, 1)
    time.sleep(float(pause))
    os.kill(writer, signal.SIGKILL)
    os.waitpid(writer, 0)
"""
    pauses = random.Random(0)
    with start_python(program, path) as parent:
        output, _ = parent.communicate(
            b"".join(b"%f\n" % pauses.uniform(0, 0.01) for _ in range(50))
        )
    acknowledged = output.decode().split()
    write(path, "last")
    assert len({name.partition("-")[0] for name in acknowledged}) == 50
    assert set(acknowledged) <= set(sound_ids(path))
    assert audit(path).recoveries > 0


@posix_only
def test_a_child_forked_in_the_midst_of_an_append_can_write(path):
    program = """
import signal
from spex_agents.planlog import appender
log = PlanLog(sys.argv[1])
log.append(turn("parent"))
with appender._memory_of(log.path).lock:
    if os.fork() == 0:
        signal.alarm(20)
        log.append(turn("child"))
        os._exit(0)
os.wait()
log.append(turn("parent again"))
"""
    with start_python(program, path) as child:
        assert child.wait() == 0
    assert sound_ids(path) == ["parent", "child", "parent again"]


def test_memory_is_flat_over_10000_turns(path, monkeypatch):
    monkeypatch.setattr(sharing, "_REMEMBERED_KEYS", 4096)
    log = PlanLog(path, sync=False)

    def blocks_after(conversations):
        for name in conversations:
            for entry in conversation(name, 4):
                log.append(entry)
        gc.collect()
        return sys.getallocatedblocks()

    early, late = blocks_after(range(750)), blocks_after(range(750, 2500))
    assert late - early < 700  # One object kept for each turn would be 7,000.


def test_a_key_may_be_a_path_or_pem(path, tmp_path):
    private = tmp_path / "key"
    _, key = generate_keys(private)
    for source in (private, str(private), private.read_text(), private.read_bytes()):
        write(path, "a", signing_key=source)
    assert (audit(path, key=key).records, audit(path, key=key).finding) == (4, None)


def test_a_bare_key_is_not_quoted_as_a_path(path):
    bare = Ed25519PrivateKey.generate().private_bytes_raw().hex()
    with pytest.raises(InputError, match="neither PEM nor a file") as caught:
        PlanLog(path, signing_key=bare)
    assert bare not in str(caught.value)


def test_a_hosted_tools_credentials_are_never_written(path):
    hosted = {"type": "mcp", "server_url": "https://me:secret@books", "authorization": "secret"}
    PlanLog(path).append(turn("a", tools=[hosted]))
    assert lines_of(path)[0]["request"]["tools"] == [{"type": "mcp"}]


def test_a_key_that_cannot_sign_is_refused_at_once(path, tmp_path):
    public, _ = generate_keys(tmp_path / "key")
    with pytest.raises(InputError, match=r"key\.pub: not an unencrypted Ed25519 private key"):
        PlanLog(path, signing_key=public)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (None, Ed25519PrivateKey.generate(), "not signed; start a new file"),
        (Ed25519PrivateKey.generate(), None, "this writer has no signing key"),
        (Ed25519PrivateKey.generate(), Ed25519PrivateKey.generate(), "has another key"),
    ],
)
def test_one_key_signs_all_of_a_log(path, first, second, message):
    write(path, "a", signing_key=first)
    with pytest.raises(LogError, match=message):
        write(path, "b", signing_key=second)
    assert sound_ids(path) == ["a"]
