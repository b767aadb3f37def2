import gzip
import stat
import sys

import pytest

from spex_agents.planlog.writer import PlanLog
from tests.support.plan_logs import lines_of, turn
from tests.support.replay import spex, start_spex


@pytest.fixture
def log(tmp_path, monkeypatch):
    """Three records, signed with a key from `spex keygen`."""
    monkeypatch.chdir(tmp_path)
    assert spex("keygen").status == 0
    log = PlanLog("plans.jsonl", signing_key="spex.key")
    for name in ("a", "b\x1b[2J", "c"):
        log.append(turn(name))
    return log.path


def test_a_sound_log_gives_its_head(log):
    head = lines_of(log)[-1]["hash"]
    result = spex("audit", "plans.jsonl", "--key", "spex.key.pub", "--head", head.upper())
    assert result.status == 0
    assert result.out.startswith("OK  plans.jsonl\nrecords     3, chained\n")
    assert f"head        {head}\n            as expected" in result.out
    assert "the given key" in result.out


def test_it_says_what_was_not_checked(log):
    assert "pass --key to trust it" in spex("audit", log).out
    assert "a chain alone cannot show a cut-off tail" in spex("audit", log).out
    PlanLog("unsigned.jsonl").append(turn("a"))
    assert "could have rebuilt the chain" in spex("audit", "unsigned.jsonl").out


def test_the_first_bad_record_is_named_and_its_text_stays_text(log):
    first, *rest = log.read_text().splitlines(keepends=True)
    log.write_text(first + "".join(rest).replace("250", "975"))
    result = spex("audit", "plans.jsonl")
    assert result.status == 1
    assert result.out.splitlines()[:2] == [
        r"FAILED  plans.jsonl:2 (id b\x1b[2J): it does not match its hash: it was edited",
        "sound records before that: 1",
    ]
    (row,) = spex("audit", "plans.jsonl", "--json").rows
    assert (row["ok"], row["records"], row["finding"]["line"]) == (False, 1, 2)


def test_a_wrong_key_and_a_wrong_head_fail(log):
    spex("keygen", "other")
    by_key, by_head = (
        spex("audit", log, *f) for f in [("--key", "other.pub"), ("--head", "0" * 64)]
    )
    assert (by_key.status, by_head.status) == (1, 1)
    assert "signed by another key" in by_key.out
    assert "no record has the expected head hash" in by_head.out


def test_a_compressed_log_on_standard_input(log):
    out, _ = start_spex("audit", "-", text=False).communicate(gzip.compress(log.read_bytes()))
    assert out.startswith(b"OK  <stdin>")


@pytest.mark.usefixtures("log")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.jsonl"], "missing.jsonl: cannot be read: No such file"),
        (["spex.key.pub"], "spex.key.pub: not a plan log"),
        (["plans.jsonl", "--head", "abc"], "--head: expected 64 hexadecimal digits, got 'abc'"),
        (["plans.jsonl", "--key", "spex.key"], "this is a private key"),
        (["plans.jsonl", "--key", "plans.jsonl"], "not an Ed25519 public key"),
    ],
)
def test_bad_input(arguments, message):
    result = spex("audit", *arguments)
    assert result.status == 2
    assert message in result.err


def test_keygen_keeps_the_private_key_private_and_never_replaces_it(tmp_path):
    key = tmp_path / "key"
    made = spex("keygen", key)
    pem = key.read_text()
    assert pem.splitlines()[1] not in made.out
    assert sys.platform == "win32" or stat.S_IMODE(key.stat().st_mode) == 0o600
    again = spex("keygen", key)
    assert (again.status, key.read_text()) == (2, pem)
    assert "a key is never replaced" in again.err
