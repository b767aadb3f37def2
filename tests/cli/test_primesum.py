import json
import sys
from pathlib import Path

import pytest

from spex_agents.cli import main


@pytest.fixture
def primesum(tmp_path, monkeypatch, capsys):
    """Runs `spex primesum` in a folder that holds a request and its honest response."""

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["spex", "primesum", *arguments.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    assert run("request 1..100 -o request.json") == (0, "", "")
    assert run("solve request.json -o response.json") == (0, "", "")
    return run


def test_request_takes_indices_and_ranges(primesum):
    _, out, _ = primesum("request 9 2..4,9 --false-positive-rate 0.001")
    assert json.loads(out) == {"solverInput": [9, 2, 3, 4, 9], "falsePositiveRate": 0.001}


def test_solve_prints_the_sum_and_the_proof(primesum):
    response = json.loads(primesum("solve request.json")[1])
    assert (response["solverOutput"], response["solverProof"]["countItems"]) == (24133, 100)


@pytest.mark.parametrize(
    ("solver", "options", "status", "message"),
    [
        ("honest", "", 0, "verified: the sum was recomputed, and is right"),
        ("honest", "--ratio 0.07 --seed 0", 0, "7 sampled primes are in the proof"),
        ("honest", "--verifier A --ratio 0", 0, "passed unchecked: nothing was recomputed"),
        ("lazy", "", 1, "rejected: state 99 is 541, which is not in the proof"),
        ("flooding", "--ratio 0", 1, "rejected: the filter is saturated"),
        ("adversarial", "", 1, "rejected: the output is 24133, not 24134"),
        ("adversarial", "--verifier a", 1, "rejected: the output is 24133"),
        ("adversarial", "--verifier baseline --ratio 0", 1, "rejected: the output is 24133"),
        ("adversarial", "--verifier L", 0, "the sum was not checked"),
        ("adversarial", "--ratio 0.07 --seed 0", 0, "the sum was not checked"),
    ],
)
def test_verify(primesum, solver, options, status, message):
    primesum(f"solve request.json --solver {solver} -o response.json")
    code, out, err = primesum(f"verify request.json response.json {options}")
    assert (code, json.loads(out)["isVerified"]) == (status, status == 0)
    assert message in err


@pytest.mark.parametrize(
    ("old", "new", "evidence"),
    [
        (":100", ":true", "solverProof.countItems: Input should be a valid integer"),
        (":100", ":99", "countItems is 99, but the task has 100 items"),
        ("24133", '"24133"', "solverOutput: Input should be a valid integer"),
        ('"BwAA', '"AAAA', "0 hash functions"),
        ('"BwAA', '"?wAA', "not valid Base64"),
        ('{"solverOutput', '{"falsePositiveRate":1,"solverOutput', "Extra inputs"),
    ],
)
def test_a_hostile_response_is_a_rejection_with_evidence(primesum, old, new, evidence):
    path = Path("response.json")
    path.write_text(path.read_text().replace(old, new))
    code, out, _ = primesum("verify request.json response.json")
    assert code == 1
    assert evidence in json.loads(out)["evidence"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encoding_and_layout_do_not_matter(primesum, encoding):
    expected = primesum("verify request.json response.json")
    for path in (Path("request.json"), Path("response.json")):
        text = json.dumps(json.loads(path.read_text()), indent=2)
        path.write_text(text, encoding=encoding, newline="\r\n")
    assert primesum("verify request.json response.json") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not valid JSON: EOF"),
        ('{"solverInput": [1,\n2', "not valid JSON: EOF while parsing a list at line 2"),
        ('{"solverInput": [1], "solverInput": [2]}', "not valid JSON: Detected duplicate key"),
        ("[" * 10_000, "not valid JSON: recursion limit"),
        ("{}", "solverInput: Field required"),
        ('{"solverInput": [1, true]}', "solverInput.1: Input should be a valid integer"),
        ('{"solverInput": [1, 0]}', "solverInput[1] is 0, but an index is a whole number"),
        ('{"solverInput": [], "falsePositiveRate": 1}', "falsePositiveRate: Input should be less"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_request_file_is_named(primesum, content, message):
    Path("bad.json").write_text(content)
    for command in ("solve bad.json", "verify bad.json response.json"):
        code, out, err = primesum(command)
        assert (code, out) == (2, "")
        assert f"bad.json: {message}" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("request 5..1", "'5..1' is not an index or a rising range"),
        ("request 1.5", "'1.5' is not an index"),
        ("request 1..99999999999", "past 10,000,000 indices"),
        ("solve request.json -o request.json", "this is the request"),
        ("solve request.json -o nowhere/response.json", "No such file"),
        ("verify request.json missing.json", "missing.json: No such file"),
        ("verify request.json response.json --ratio nan", "ratio must be from 0 to 1, not nan"),
        ("simulate --ratio 2", "ratio must be from 0 to 1, not 2"),
        ("simulate --false-positive-rate 0", "falsePositiveRate: Input should be greater"),
    ],
)
def test_bad_arguments(primesum, arguments, message):
    code, _, err = primesum(arguments)
    assert code == 2
    assert message in err


def test_an_oversized_file_is_refused_unread(primesum):
    with Path("response.json").open("wb") as file:
        file.truncate(2**28 + 1)
    code, _, err = primesum("verify request.json response.json")
    assert code == 2
    assert "response.json: larger than the limit of 256 MiB" in err


def test_simulate_prints_measured_beside_predicted(primesum):
    _, out, _ = primesum("simulate --trials 5 --ratio 0 --ratio 1 --seed 1")
    header, *rows = (" ".join(line.split()) for line in out.splitlines()[3:])
    assert header == "verifier ratio honest lazy flooding adversarial cost"
    never, always = "0.000 (0.000)", "1.000 (1.000)"
    assert rows == [
        f"L 0 {never} {never} {always} {never} {never}",
        f"L 1 {never} {always} {always} {never} {always}",
        f"A 0 {never} {never} {never} {never} {never}",
        f"A 1 {never} {always} {always} {always} {always}",
    ]


def test_simulate_as_json_repeats_with_a_seed(primesum):
    command = "simulate --trials 20 --ratio 0.07 --seed 3 --json"
    _, out, _ = primesum(command)
    assert json.loads(out.splitlines()[0])["cost"] == {"measured": 0.07, "predicted": 0.07}
    assert primesum(command)[1] == out
