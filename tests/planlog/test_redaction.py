import json
import re
from contextlib import suppress
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from spex_agents import InputError, PlanLog, PlanRejected, Policy, Verifier, parse_plan
from spex_agents.cli.app import app
from spex_agents.errors import LogError
from spex_agents.openai import SpexGate
from spex_agents.planlog.entries import EventEntry
from spex_agents.planlog.secrets import without_secrets
from spex_agents.verdict import Ruling
from tests.support.plan_logs import audit, lines_of, read_back, turn
from tests.support.server import Reply, ScriptedServer
from tests.support.verifying import endpoint

CARD, OTHER_CARD = "4111111111111111", "5555555555554444"
API_KEY = "sk-" + "proj-a1B2c3D4e5F6g7H8i9J0"
PEM = "-----BEGIN " + "PRIVATE KEY-----\nMC4CAQAwBQYDK2Vw\n-----END PRIVATE KEY-----"
PROPERTIES = {"card": {}, "note": {"type": "string"}}
CHARGE = {"name": "charge", "parameters": {"type": "object", "properties": PROPERTIES}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plans.jsonl"


def logged(path, text, redact=True):
    PlanLog(path, redact=redact).append(turn("a", [{"role": "user", "content": text}]))
    return read_back(lines_of(path))[-1].request.messages[0]["content"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"Use {CARD}.", "Use *."),
        ("4111 1111 1111 1111 123", "* 123"),
        ("2024 4111-1111-1111-1111", "2024 *"),
        ("2024 4111 1111 1111 1111", "2024 *"),
        ("3782 822463 10005", "*"),
        (rf"'card:\n{CARD}'", r"'card:\n*'"),
        (f"?card={CARD}&x={OTHER_CARD}", "?card=*&x=*"),
        (f"KEY={API_KEY};", "KEY=*;"),
        (f"Authorization: Bearer {API_KEY}", "Authorization: Bearer *"),
        (f"a {PEM} b", "a * b"),
        *(
            (text, text)
            for text in (
                "order 4111111111111112",
                f"0.{CARD}",
                f"9f{CARD}ab",
                "DE89 4111 1111 1111 1111 00",
                "1766000000004 20261224225430",
                "task-management-for-everyone",
            )
        ),
    ],
)
def test_what_counts_as_a_secret(text, expected):
    assert without_secrets(text, lambda _: "*") == expected


@pytest.mark.parametrize("card", [CARD, int(CARD), "4111 1111 1111 1111"])
def test_the_audit_passes_and_replay_gives_the_gates_verdicts(path, tmp_path, card):
    rules = tmp_path / "policy.toml"
    rules.write_text("exact = true")
    right = {"card": card, "note": f"key\n{API_KEY}"}
    messages = [{"role": "user", "content": f"Charge {card} with\n{API_KEY}"}]
    with ScriptedServer(lambda _: Reply([("charge", right)])) as server:
        verifier = Verifier(endpoint(server), Policy(exact=True))
        gate = SpexGate(verifier, log=PlanLog(path, redact=True))
        for number, arguments in enumerate([right, right | {"card": OTHER_CARD}]):
            function = {"name": "charge", "arguments": json.dumps(arguments)}
            calls = [{"id": f"c{number}", "type": "function", "function": function}]
            answer = {"choices": [{"message": {"role": "assistant", "tool_calls": calls}}]}
            with suppress(PlanRejected):
                gate.check(answer, messages=messages, tools=[CHARGE])
    assert str(card) in json.dumps(server.requests[0])  # The gate judges the real values.
    assert not re.search(f"{card}|{OTHER_CARD}|{API_KEY}", path.read_text())
    result = audit(path, policy=Policy(exact=True))
    assert (result.finding, result.proofs) == (None, 2)
    assert lines_of(path)[0]["proof"]["embedder"] is None  # It was made under the gate's policy.
    replayed = CliRunner().invoke(app, ["replay", str(path), "--policy", str(rules), "--json"])
    rows = [row for row in map(json.loads, replayed.stdout.splitlines()) if "id" in row]
    gate_said = [line["verdict"]["status"] for line in lines_of(path)]
    assert [row["status"] for row in rows] == gate_said == ["verified", "rejected"]


@pytest.mark.parametrize(
    "reply",
    [
        Reply([("charge", {"note": "x" * 168 + " 4111 1111 1111 1111"})]),
        Reply(text="x" * 185 + " 4111 1111 1111 1111"),
        Reply(text="x" * 285 + " 4111 1111 1111 1111", status=400),
    ],
    ids=["call", "words", "error"],
)
def test_a_shortened_quotation_holds_no_part_of_a_card(path, reply):
    calls = [{"id": "c", "type": "function", "function": {"name": "charge", "arguments": "{}"}}]
    with ScriptedServer(lambda _: reply) as server, suppress(PlanRejected):
        verifier = Verifier(endpoint(server), Policy.for_agents(exact=True))
        SpexGate(verifier, log=PlanLog(path, redact=True)).check(
            {"role": "assistant", "tool_calls": calls}, messages="Charge me.", tools=[CHARGE]
        )
    written = json.dumps(lines_of(path), ensure_ascii=False)
    assert ("x…" in written, "4111 1111" in written) == (True, False)


def test_a_ruling_stays_bound_to_its_plan(path):
    plan = f"charge(card={CARD})"
    ruling = Ruling(
        allow=True, reason=f"The user gave {CARD}.", plan_sha256=parse_plan(plan).sha256
    )
    entry = turn("a")
    entry = replace(
        entry, output=plan, verdict=replace(entry.verdict, referee="allowed", ruling=ruling)
    )
    PlanLog(path, redact=True).append(entry)
    (record,) = read_back(lines_of(path))
    assert record.gate.ruling.plan_sha256 == parse_plan(record.plan).sha256
    assert not re.search(f"{CARD}|{ruling.plan_sha256}", path.read_text())


def test_every_field_is_covered(path):
    log = PlanLog(path, redact=True)
    tools = [{"type": "function", "function": {"name": "pay", "description": API_KEY}}]
    log.append(replace(turn("a", tools=tools), thread=CARD, model=API_KEY))
    steps = [{"tool": "pay", "args": {CARD: [int(CARD), float(CARD)]}}]
    log.append(EventEntry("a", "person_edited", steps, note=API_KEY, by=CARD))
    assert not re.search(f"{CARD}|{API_KEY}", path.read_text())


def test_one_value_has_one_token_under_one_key(path, tmp_path, monkeypatch):
    token = logged(path, CARD)
    assert re.fullmatch(r"9999\d{12}", token)
    assert logged(path, "4111-1111-1111-1111").replace("-", "") == token
    assert logged(path, r'{"card": "\u0034111111111111111"}') == f'{{"card": "{token}"}}'
    assert logged(tmp_path / "other", CARD) != token
    monkeypatch.setenv("SPEX_REDACT_KEY", "a key that two machines share")
    assert logged(tmp_path / "here", API_KEY) == logged(tmp_path / "there", API_KEY)
    assert sorted(each.name for each in tmp_path.glob(".*")) == [".other.key", ".plans.jsonl.key"]


def test_own_patterns_add_to_the_defaults(path):
    patterns = [r"\d{9}", re.compile(r'"pin": "(?P<secret>\w+)"')]
    number = logged(path, "123456789", patterns)
    text = f'{{"ssn": 123456789, "pin": "abcd", "card": "{CARD}"}}'
    shown = json.loads(logged(path, text, patterns))
    assert (shown["ssn"], shown["card"]) == (number, logged(path, CARD))
    assert shown["pin"].startswith("redacted_")


def test_a_function_rewrites_each_text(path):
    def hide(text):
        return text.replace("Zoë", "someone")

    assert logged(path, json.dumps({"to": "Zoë"}), hide) == '{"to": "someone"}'


@pytest.mark.parametrize("function", [int, lambda _: None])
def test_a_function_that_fails_writes_and_quotes_nothing(path, function):
    with pytest.raises(LogError, match="redact: the function") as raised:
        logged(path, "private words", function)
    assert "private" not in str(raised.value)
    assert not path.exists()


@pytest.mark.parametrize("redact", [1, [None], "(", {"a": "b"}, re.compile(b"a")])
def test_a_bad_rule_is_refused_at_once(path, redact):
    with pytest.raises(InputError, match="redact"):
        PlanLog(path, redact=redact)
