import hashlib
import json
import re
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from spex_agents import parse_plan
from spex_agents.errors import InputError
from spex_agents.planlog.chain import read_seal, seal_line
from spex_agents.planlog.keys import SigningKey
from spex_agents.planlog.writer import PlanLog
from spex_agents.proofs.proof import prove
from tests.support.plan_logs import PLAN, audit, conversation

PRIVATE = Ed25519PrivateKey.from_private_bytes(bytes(32))
KEY = SigningKey(PRIVATE).public_hex
ENVELOPE = ("spex_log", "seq", "prev", "key", "hash", "signature")


@pytest.fixture
def lines(tmp_path):
    log = PlanLog(tmp_path / "original.jsonl", signing_key=PRIVATE, sync=False)
    for entry in conversation("a", 4):
        log.append(replace(entry, proof=prove(parse_plan(PLAN), entry.request).to_json()))
    return log.path.read_bytes().splitlines(keepends=True)


@pytest.fixture
def check(tmp_path):
    def audit_lines(lines, **expected):
        (tmp_path / "log.jsonl").write_bytes(b"".join(lines))
        return audit(tmp_path / "log.jsonl", **expected)

    return audit_lines


def rebuilt(lines, signer=None):
    """The same fields in a new chain, as anyone who can write the file could make."""
    seal, result = None, []
    for line in lines:
        fields = {name: value for name, value in json.loads(line).items() if name not in ENVELOPE}
        line, seal = seal_line(fields, seal, signer)
        result.append(line)
    return result


def rehashed(line):
    body = line[: line.rindex(b',"hash":')]
    return line.replace(read_seal(line).hash.encode(), hashlib.sha256(body).hexdigest().encode())


def test_a_sound_log(lines, check):
    result = check(lines, key=KEY)
    assert (result.finding, result.records, result.proofs, result.key) == (None, 4, 4, KEY)
    assert result.head == json.loads(lines[-1])["hash"]


def test_a_change_to_any_byte_is_found_on_its_line(lines, check):
    for at in range(13, len(lines[1]) - 1, 3):  # Past the version, which has an error of its own.
        changed = bytearray(lines[1])
        changed[at] ^= 1
        assert check([lines[0], bytes(changed), lines[2]]).finding.line == 2


@pytest.mark.parametrize(
    ("order", "line", "cause"),
    [
        ([0, 2, 3], 2, "it is record 3 where record 2 belongs"),
        ([1, 2, 3], 1, "it is record 2 where record 1 belongs"),
        ([0, 2, 1, 3], 2, "it is record 3 where record 2 belongs"),
        ([0, 1, 1, 2], 3, "it is record 2 where record 3 belongs"),
    ],
)
def test_removed_reordered_and_repeated_records(lines, check, order, line, cause):
    finding = check([lines[index] for index in order]).finding
    assert finding.line == line
    assert cause in finding.cause


def test_an_edit_with_a_new_hash_breaks_the_signature_or_the_next_link(lines, check):
    unsigned = rebuilt(lines)
    for log in (lines, unsigned):
        log[1] = rehashed(log[1].replace(b'"allowed"', b'"blocked"'))
    signed_finding, unsigned_finding = check(lines).finding, check(unsigned).finding
    assert (signed_finding.id, signed_finding.cause) == ("a-1", "its signature is not valid")
    assert unsigned_finding.id == "a-2"
    assert "does not follow the record before it" in unsigned_finding.cause


def test_a_stripped_signature_is_found_even_without_the_key(lines, check):
    stripped = [re.sub(rb',"signature":"\w+"', b"", line) for line in lines]
    assert check(stripped).finding.cause == "it is not signed"


def test_a_rebuilt_chain_is_found_by_the_key_or_by_the_head(lines, check):
    other = SigningKey(Ed25519PrivateKey.generate())
    assert check(rebuilt(lines)).finding is None
    assert check(rebuilt(lines), key=KEY).finding.cause == "it is not signed"
    assert "signed by another key" in check(rebuilt(lines, other), key=KEY).finding.cause
    assert "expected head" in check(rebuilt(lines), head=check(lines).head).finding.cause


@pytest.mark.parametrize("kept", [0, 3])
def test_a_cut_off_tail_is_found_by_the_head(lines, check, kept):
    assert "cut short" in check(lines[:kept], head=check(lines).head).finding.cause


def test_a_log_may_grow_past_the_expected_head(lines, check):
    result = check(lines, head=check(lines[:1]).head)
    assert (result.finding, result.records_after_expected_head) == (None, 3)


def test_an_unfinished_last_line_is_reported(lines, check):
    finding = check([*lines[:3], lines[3][:100]]).finding
    assert finding.line == 4
    assert finding.cause.startswith("it is unfinished")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"amount=250", b"amount=975", "its proof fails: the proof is of another plan"),
        (b"a asks 3", b"b asks 3", "its proof fails: the proof answers another request"),
        (b"amount=250)", b"amount=", "its proof fails: the turn cannot be read"),
    ],
)
def test_a_well_signed_record_with_a_false_proof(lines, check, old, new, cause):
    lines[3] = lines[3].replace(old, new)
    finding = check(rebuilt(lines, SigningKey(PRIVATE)), key=KEY).finding
    assert finding.line == 4
    assert finding.cause.startswith(cause)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "log.jsonl: the file holds no record"),
        (b'{"plan": "pay()"}\n', "log.jsonl: not a plan log"),
        (b'{"spex_log":4}\n', "log.jsonl: this is version 4 of the plan log format"),
    ],
)
def test_what_is_not_a_log_of_this_version_is_bad_input(check, content, message):
    with pytest.raises(InputError, match=message):
        check([content])
