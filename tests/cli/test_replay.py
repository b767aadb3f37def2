import gzip
import json
import os
import pty
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.replay import PAY, as_lines, mixed, pay, payment, spex, start_spex, write_log

LOG = Path("log.jsonl")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def replay(records, *flags):
    return spex("replay", write_log(LOG, records), *flags)


def test_json_gives_one_row_a_record_in_order_and_the_summary_elsewhere():
    records = [payment(1), payment(2, planned=9), "{oops", {"plan": pay(4)}, {"plan": "pay(n="}]
    result = replay(records, "--json")
    assert result.column("status") == ["verified", "rejected", "error", "unverified", "error"]
    assert result.column("score") == [1, 0, None, None, None]
    assert result.column("place") == [f"log.jsonl:{line}" for line in range(1, 6)]
    _, rejected, bad_line, unverified, unreadable = result.rows
    (difference,) = rejected["differences"]
    assert [difference[key] for key in ("field", "value", "reference")] == ["amount", 9, 2]
    assert (bad_line["cause"], unreadable["cause"]) == ("bad_input", "unreadable_plan")
    assert "line 1, column " in unreadable["reason"]
    assert unverified["steps"] == [{"tool": "pay", "args": {"to": "ACCT-1001", "amount": 4}}]
    assert "error  log.jsonl:3\n  bad_input: invalid JSON" in result.err
    assert result.err.endswith(
        "5 records: 1 verified, 1 rejected, 1 unverified, 0 skipped, 2 error\n"
    )


@pytest.mark.parametrize(
    ("records", "status"),
    [
        ([payment(1)], 0),
        ([payment(1, references=[])], 0),
        ([payment(1), payment(2, planned=9)], 1),
        ([payment(2, planned=9), "{oops"], 2),
        ([payment(1, references=["pay(amount="])], 2),
        ([], 2),
        (["", "  "], 2),
    ],
)
def test_exit_status(records, status):
    assert replay(records).status == status


def test_an_empty_file_is_an_error_alone_and_a_warning_among_others():
    empty = write_log(Path("empty.jsonl"), [])
    alone = spex("replay", empty)
    assert (alone.out, alone.err) == ("", "spex: error: empty.jsonl: no model turn found\n")
    assert "warning: empty.jsonl is empty" in replay([payment(1)], empty).out


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_costs_only_that_report():
    result = replay([payment(1)], "--html", "/dev/full", "--junit", "report.xml")
    assert result.status == 2
    assert result.err == "spex: error: /dev/full cannot be written: No space left on device\n"
    assert "1 record: 1 verified" in result.out
    assert 'name="r1"' in Path("report.xml").read_text()


def test_a_stored_verdict_or_threshold_is_not_believed():
    stored = {"status": "verified", "verdict": {"status": "verified"}, "threshold": 0}
    assert replay([payment(1, planned=9, **stored)], "--json").column("status") == ["rejected"]


def test_unverified_records_come_with_advice():
    assert "re-prompt a model with --model NAME" in replay([{"plan": pay(1)}]).out


def test_threshold_overrides_the_policy():
    Path("policy.toml").write_text("threshold = 1.0")
    texts = ("a cheap place to eat dinner tonight", "a cheap place to have dinner tonight")
    plan, reference = (f"search(query={text!r})" for text in texts)
    records = [{"plan": plan, "references": [reference]}]
    assert replay(records, "--policy", "policy.toml").status == 1
    assert replay(records, "--policy", "policy.toml", "--threshold", "0.6").status == 0


def test_only_the_first_findings_are_printed_and_the_rest_are_counted():
    out = replay(mixed(50), "--show", "2").out
    assert [line.split()[1] for line in out.splitlines() if line.startswith("rej")] == ["r3", "r13"]
    assert "3 more rejections not shown" in out
    assert "3 more errors not shown" in out
    assert "5  pay amount" in out


def test_policy_names_are_judged_once_over_the_whole_log():
    rules = '[rules.pay]\nmemo = "exact"\namuont = "exact"\n[rules.wire]\nto = "exact"'
    Path("policy.toml").write_text(f'exempt = ["look", "lok"]\n{rules}')
    with_memo = json.loads(json.dumps(PAY).replace('"to"', '"memo"'))
    records = [*mixed(300), payment(1, tools=[with_memo]), {"plan": "look()"}, *mixed(300)]
    lines = replay(records, "--policy", "policy.toml").out.splitlines()
    assert [line for line in lines if line.startswith("warning")] == [
        "warning: policy exempts 'lok', which names no known tool",
        "warning: policy rule pay.amuont names no known field",
        "warning: policy rule wire.to names no known tool",
    ]


def test_effects_and_origin_rules_warn_of_unknown_names_too():
    effects = 'agents = true\nreads = ["look", "lok"]\nfetches = ["fech"]\n'
    origins = '[origins.pay]\nto = ["user", "look", "contacts"]\ntoo = ["user"]'
    Path("policy.toml").write_text(effects + origins)
    lines = replay([payment(1), {"plan": "look()"}], "--policy", "policy.toml").out.splitlines()
    warnings = [line for line in lines if line.startswith("warning")]
    unknown = ["'lok'", "'fech'", "pay.too", "'contacts'"]
    assert all(name in warning for name, warning in zip(unknown, warnings, strict=True))


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_text_from_the_log_stays_text(flags):
    hostile = "[bold]:smile:[/red]\x1b[2J\x9b\r\n\u202e\ud800"
    plan = {"name": "pay", "arguments": {hostile: hostile}}
    result = replay([payment(1, id=hostile, plan=plan)], *flags)
    printed = result.out + result.err
    assert printed.replace("\n", "").isprintable()
    assert r"rejected  [bold]:smile:[/red]\x1b[2J\x9b\r\n\u202e\ud800  " in printed
    if flags:
        assert result.column("id") == [hostile]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["missing.jsonl"], "missing.jsonl: No such file"),
        (["--ratio", "1.5"], "--ratio must be between 0 and 1, got 1.5"),
        (["--ratio", "nan"], "--ratio must be between 0 and 1, got nan"),
        (["--threshold", "7"], "threshold"),
        (["--format", "csv"], "csv"),
        (["--base-url", "http://127.0.0.1:9"], "--base-url needs --model"),
        (["--model", "m", "--base-url", "localhost:9/v1"], "--base-url must be a URL"),
        (["--dialect", "x"], "--dialect needs --model"),
        (["--model", "m", "--dry-run", "--dialect", "nobody"], "nobody"),
        (["--model", "m", "--dry-run", "--dialect", "{oops"], "--dialect: invalid JSON"),
        (["--dry-run"], "--dry-run needs --model"),
        (["--model", ""], "empty string"),
        (["--model", "m", "--rpm", "0"], "--rpm must be above 0"),
        (["--model", "m", "--against", LOG], "--against cannot go with --model"),
        (["--against", LOG, "--quorum", "2"], "--quorum cannot be above 1"),
        (["--replies", "none.sqlite"], "--replies none.sqlite: No such file"),
        (["--html", "no/report.html"], "--html no/report.html cannot be written: No such file"),
        (["--junit", "."], "--junit . cannot be written: Is a directory"),
        (["--html", "out", "--junit", "./out"], "--junit out is the same file as --html out"),
    ],
)
def test_bad_settings_are_refused_before_any_work(flags, message):
    result = replay([payment(1)], "--json", *flags)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert list(Path().iterdir()) == [LOG]


@pytest.mark.parametrize(
    "args",
    [
        "log.jsonl --html log.jsonl",
        "log.jsonl --junit symbolic",
        "log.jsonl --junit hard",
        ". --html log.jsonl",
        "other.jsonl --against log.jsonl --html log.jsonl",
        "log.jsonl --policy policy.toml --html policy.toml",
        "log.jsonl --model m --replies log.jsonl",
    ],
)
def test_no_output_overwrites_an_input(args):
    write_log(Path("other.jsonl"), [payment(1)])
    Path("symbolic").symlink_to(write_log(LOG, [payment(1)]))
    Path("hard").hardlink_to(LOG)
    Path("policy.toml").write_text("subset = true")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = spex("replay", *args.split())
    assert result.status == 2
    assert "is the same file as an input" in result.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_redirections_cannot_overwrite_an_input_either():
    write_log(LOG, [payment(1)])
    with LOG.open() as reading, LOG.open("a") as appending:
        processes = [
            start_spex("replay", "-", "--html", LOG, stdin=reading),
            start_spex("replay", ".", "--json", stdout=appending),
        ]
    for process in processes:
        assert "is the same file as an input" in process.communicate()[1]
    assert LOG.read_text() == as_lines([payment(1)])


def test_gzip_on_standard_input_and_an_ascii_terminal():
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    process = start_spex("replay", "-", text=False, env=ascii_only)
    data = gzip.compress(as_lines([payment(1, planned=2, id="café")]).encode())
    out, err = process.communicate(data)
    assert (process.returncode, err) == (1, b"")
    assert rb"rejected  caf\xe9  <stdin>:1" in out


@pytest.mark.parametrize("flags", [["--json"], ["--json", "--jobs", "2"], []])
def test_a_closed_pipe_ends_quietly(flags):
    with start_spex("replay", write_log(LOG, mixed(1000)), *flags) as process:
        process.stdout.close()
        assert process.stderr.read() == ""
    assert process.returncode == 141


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_gives_partial_counts_and_keeps_the_last_report(jobs):
    Path("report.html").write_text("yesterday")
    flags = ["--json", "--jobs", jobs, "--html", "report.html"]
    process = start_spex("replay", write_log(LOG, mixed(9000)), *flags, start_new_session=True)
    process.stdout.readline()
    os.killpg(process.pid, signal.SIGINT)  # As a terminal does: to the workers too.
    _, err = process.communicate()
    assert process.returncode == 130
    assert "Traceback" not in err
    assert "warning: interrupted, so the counts are partial" in err
    assert Path("report.html").read_text() == "yesterday"


def test_rows_come_while_the_input_is_still_open():
    with start_spex("replay", "-", "--json") as process:
        for number in range(2):
            process.stdin.write(as_lines([payment(number)]))
            process.stdin.flush()
            assert json.loads(process.stdout.readline())["id"] == f"r{number}"
        process.communicate()


def test_progress_shows_on_a_terminal_and_stays_out_of_the_rows():
    screen, terminal = pty.openpty()
    settings = {"stderr": terminal, "stdin": subprocess.DEVNULL, "env": {"TERM": "xterm"}}
    with Path("rows").open("w") as rows:
        process = start_spex("replay", write_log(LOG, mixed(10)), "--json", stdout=rows, **settings)
    os.close(terminal)
    shown = b""
    with os.fdopen(screen, "rb", buffering=0) as reader, suppress(OSError):
        while chunk := reader.read(4096):
            shown += chunk
    process.communicate()
    assert b"10 checked, 1 rejected, 1 error" in shown
    assert len([*map(json.loads, Path("rows").read_text().splitlines())]) == 10
