"""`spex proxy` as a command: its flags, its keys, its workers and its shutdown."""

import os
import signal
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from unittest.mock import patch

import httpx2
import psutil
import pytest

from spex_agents.proxy.gates import verifier_key
from spex_agents.proxy.settings import ProxySettings
from tests.support.payments import BAD, GOOD, outcomes, pays, records
from tests.support.proxy import (
    CALLER_KEY,
    SDK_ERRORS,
    eventually,
    is_refused,
    payments_from,
    proxy_process,
    request_for,
)
from tests.support.replay import spex
from tests.support.server import Reply, ScriptedServer
from tests.test_docs import ROOT, blocks

VERIFIER_KEY = "sk-verifier-9876543210"


@pytest.fixture
def upstream():
    with ScriptedServer(lambda body: pays(GOOD)) as server:
        yield server


@pytest.fixture
def verifier():
    with ScriptedServer(lambda body: pays(GOOD)) as server:
        yield server


@pytest.fixture
def log(tmp_path):
    return tmp_path / "plans.jsonl"


@pytest.fixture
def flags(upstream, verifier, log):
    return ["--upstream", upstream.origin, "--model", "m", "--base-url", verifier.url, "--log", log]


def test_each_key_goes_to_its_own_server_and_nowhere_else(flags, upstream, verifier, log):
    with ScriptedServer(lambda body: pays(GOOD)) as bystander:
        env = {"SPEX_VERIFIER_API_KEY": VERIFIER_KEY, "OPENAI_API_KEY": "sk-unused"}
        env |= {"http_proxy": bystander.origin, "no_proxy": "", "NO_PROXY": ""}
        with proxy_process(*flags, env=env) as (process, origin):
            assert origin.startswith("http://127.0.0.1:")
            assert list(payments_from("messages", origin, stream=True)) == [GOOD]
            assert list(payments_from("chat", origin, stream=False)) == [GOOD]
            moved = Reply(status=307, headers={"Location": f"{bystander.url}/chat/completions"})
            for reply in (moved, Reply(status=401, text=f"Bad key {VERIFIER_KEY}")):
                verifier.script = lambda body, reply=reply: reply
                url = f"{origin}/v1/chat/completions?key={CALLER_KEY}"
                block = httpx2.post(url, json=request_for("chat"), trust_env=False)
                assert block.json()["error"]["cause"] == "verifier_failed"
            process.terminate()
            written = process.stderr.read() + log.read_text() + block.text
    assert bystander.received == []
    assert "was blocked" in written
    assert CALLER_KEY not in written
    assert VERIFIER_KEY not in written
    assert all(CALLER_KEY in str(headers) for *_, headers in upstream.received[:2])
    assert not any(VERIFIER_KEY in str(headers) for *_, headers in upstream.received)
    assert {headers["authorization"] for *_, headers in verifier.received} == {
        f"Bearer {VERIFIER_KEY}"
    }
    assert CALLER_KEY not in str([(path, str(each)) for _, path, each in verifier.received])


def test_the_sample_in_the_docs_works_through_its_command(upstream, verifier, tmp_path):
    page = ROOT / "docs/proxy.md"
    command = blocks(page, "sh")[0].partition("spex proxy")[2].replace("\\\n", "")
    flags = dict(zip(command.split()[::2], command.split()[1::2], strict=True))
    flags |= {"--upstream": upstream.origin, "--base-url": verifier.url}
    verifier.script = lambda body: Reply([("transfer", {"account": "ACC-1", "amount": 120})])
    printed = []
    with proxy_process(*chain(*flags.items()), cwd=tmp_path) as (_, origin):
        env = {"OPENAI_BASE_URL": f"{origin}/v1", "OPENAI_API_KEY": CALLER_KEY}
        for account in ("ACC-1", "ACC-6"):
            reply = Reply([("transfer", {"account": account, "amount": 120})])
            upstream.script = lambda body, reply=reply: reply
            with patch.dict(os.environ, env):
                exec(blocks(page, "python")[0], {"print": lambda *words: printed.append(words)})
    assert printed[0] == ("run", "transfer", '{"account": "ACC-1", "amount": 120}')
    assert [words[0] for words in printed[1:]] == ["blocked:"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGTERM")
def test_shutdown_finishes_the_open_turns(flags, verifier, log):
    may_answer = threading.Event()
    verifier.script = lambda body: may_answer.wait(60) and pays(GOOD)
    with proxy_process(*flags) as (process, origin), ThreadPoolExecutor() as pool:
        turns = [pool.submit(list, payments_from("chat", origin, way)) for way in (False, True)]
        eventually(lambda: len(verifier.requests) == 2, seconds=60)
        process.send_signal(signal.SIGTERM)
        eventually(lambda: is_refused(origin))
        may_answer.set()
        assert [turn.result() for turn in turns] == [[GOOD], [GOOD]]
        assert process.wait() == 0
    assert outcomes(log) == [("allowed", None)] * 2


def test_workers_share_one_signed_log(flags, log, tmp_path):
    private = tmp_path / "key"
    spex("keygen", private)
    with proxy_process(*flags, "--workers", 2, "--signing-key", private) as (process, origin):
        children = psutil.Process(process.pid).children
        eventually(lambda: sum("spawn_main" in str(each.cmdline()) for each in children()) == 2)
        workers = [each for each in children() if "spawn_main" in str(each.cmdline())]
        url, body = f"{origin}/v1/responses", request_for("responses")
        with httpx2.Client(headers={"connection": "close"}, timeout=60, trust_env=False) as client:
            for resting in workers:  # So that each of the two must write.
                resting.suspend()
                try:
                    assert [client.post(url, json=body).status_code for _ in range(3)] == [200] * 3
                finally:
                    resting.resume()
    assert (process.returncode, len(records(log))) == (0, 6)
    assert spex("audit", log, "--key", f"{private}.pub").status == 0


def test_the_flags_reach_the_gate_and_the_verifier(flags, upstream, verifier, log, tmp_path):
    upstream.script = lambda body: pays(BAD)
    (tmp_path / "policy.toml").write_text("exact = true\n")
    flags += [
        "--policy",
        tmp_path / "policy.toml",
        "--shadow",
        "--ratio",
        0,
        "--always-check",
        "p*",
    ]
    flags += ["--model", "n", "--samples", 2, "--quorum", 1, "--api", "responses"]
    flags += ["--param", "temperature=0", "--param", "service_tier=flex", "--max-body", 1]
    with proxy_process(*flags) as (_, origin):
        assert list(payments_from("chat", origin, stream=True)) == [BAD]
        with pytest.raises(SDK_ERRORS, match="limit of 1 MiB"):
            list(payments_from("chat", origin, stream=False, user="x" * 2**20))
    asked = sorted((it["model"], it["temperature"], it["service_tier"]) for it in verifier.requests)
    assert asked == [("m", 0, "flex")] * 2 + [("n", 0, "flex")] * 2
    assert {path for _, path, _ in verifier.received} == {"/v1/responses"}
    (record,) = records(log)
    assert (record["mode"], record["quorum"], record["verdict"]["cause"]) == (
        "shadow",
        1,
        "mismatch",
    )


def test_a_referee_and_a_providers_own_model_are_asked(upstream, verifier):
    ruling = Reply([("ruling", {"reason": "Nobody asked for it.", "allow": False})])
    verifier.script = lambda body: ruling if body["model"] == "judge" else pays(GOOD)
    flags = ["--upstream", upstream.origin, "--base-url", verifier.url]
    flags += ["--model", "anthropic:checker", "--referee", "anthropic:judge"]
    with (
        proxy_process(*flags, env={"SPEX_VERIFIER_API_KEY": VERIFIER_KEY}) as (_, origin),
        pytest.raises(SDK_ERRORS, match="refused") as caught,
    ):
        list(payments_from("chat", origin, stream=True))
    assert "Nobody asked" not in str(caught.value)
    assert [body["model"] for body in verifier.requests] == ["checker", "judge"]
    assert {path for _, path, _ in verifier.received} == {"/v1/messages"}


def test_the_log_is_redacted_and_rotated(upstream, log):
    flags = ["--upstream", upstream.origin, "--log", log, "--max-log", 1]
    with proxy_process(*flags, "--redact-pattern", r"acct-\d+") as (_, origin):
        for word in ("one ", "two "):
            messages = [{"role": "user", "content": "Card 4111111111111111. " + word * 150_000}]
            assert list(payments_from("chat", origin, stream=False, messages=messages)) == [GOOD]
    texts = [path.read_text() for path in log.parent.glob("plans*.jsonl")]
    assert len(texts) == 2
    assert not any(secret in text for text in texts for secret in ("4111111111111111", GOOD["to"]))


def test_a_review_is_announced_and_approved_through_the_store(upstream, tmp_path):
    store, policy = f"sqlite:///{tmp_path}/spex.db", tmp_path / "policy.toml"
    policy.write_text('[[limits]]\ntool = "pay"\nmax_calls = 0\notherwise = "ask"\n')
    with ScriptedServer(lambda body: Reply()) as hook, ThreadPoolExecutor() as pool:
        flags = ["--upstream", upstream.origin, "--policy", policy, "--store", store]
        flags += ["--on-reject", "ask", "--wait", 60, "--webhook", hook.origin]
        with proxy_process(*flags, env={"SPEX_WEBHOOK_SECRET": "s" * 16}) as (_, origin):
            turn = pool.submit(list, payments_from("responses", origin, stream=True))
            eventually(lambda: hook.requests, seconds=60)
            spex("review", "approve", hook.requests[0]["id"], "--store", store, "--by", "ops")
            assert turn.result() == [GOOD]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--upstream", "{upstream}/v1"], "leave out the /v1"),
        (["--upstream", "127.0.0.1:1"], "--upstream: expected a URL"),
        (["--base-url", "http://me:secret@127.0.0.1/v1"], "cannot hold a user"),
        (["--base-url", "http://localhost:{port}/v1"], "the proxy's own address"),
        (["--log", "{folder}/missing/plans.jsonl"], "--log: cannot write"),
        (["--policy", "{folder}/missing.toml"], "missing.toml"),
        (["--quorum", "2"], "quorum"),
        (["--ratio", "2"], "ratio"),
        (["--api", "other"], "api"),
        (["--dialect", "other"], "dialect"),
        (["--dialect", '{{"other": 1}}'], "dialect"),
        (["--dialect", "{{"], "--dialect: Expecting"),
        (["--param", "temperature"], "NAME=VALUE"),
        (["--param", "stream=true"], "sets stream itself"),
        (["--on-reject", "interrupt"], "--on-reject: expected one of raise, replan, ask"),
        (["--on-reject", "ask"], "needs --store"),
        (["--wait", "5"], "--wait needs --on-reject ask"),
        (["--store", "sqlite:///{folder}/missing/spex.db"], "store"),
        (["--background"], "shadow"),
        (["--redact-pattern", "("], "redact"),
        ([], "cannot listen on 127.0.0.1, port {port}"),
    ],
)
def test_a_wrong_flag_is_named(more, message, flags, upstream, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        names = {"upstream": upstream.origin, "folder": tmp_path, "port": taken.getsockname()[1]}
        more = [flag.format(**names) for flag in more]
        result = spex("proxy", *flags, "--port", names["port"], *more)
    assert result.status == 2
    assert message.format(**names) in result.err
    assert "secret" not in result.err


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ([], "give --model"),
        (["--log", "plans.jsonl", "--samples", "2"], "--samples needs --model"),
        (["--log", "plans.jsonl", "--shadow"], "needs a verifier"),
        (["--log", "plans.jsonl", "--referee", "r"], "--referee needs --model"),
        (["--model", "m", "--redact"], "--redact needs --log"),
        (["--model", "m"], "set SPEX_VERIFIER_API_KEY"),
    ],
)
def test_a_missing_setting_is_named(more, message, upstream, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in ("SPEX_VERIFIER_API_KEY", "OPENAI_API_KEY", "OPENAI_BASE_URL"):
        monkeypatch.delenv(name, raising=False)
    result = spex("proxy", "--upstream", upstream.origin, *more)
    assert (result.status, message in result.err) == (2, True)


def test_without_its_extra_it_says_what_to_install(flags, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    result = spex("proxy", *flags)
    assert result.status == 2
    assert "pip install 'spex-agents[proxy]'" in result.err


@pytest.mark.parametrize(
    ("base_url", "key"),
    [(None, "sk-own"), ("http://127.0.0.1:1/v1", "sk-own"), ("https://other.example/v1", None)],
)
def test_the_openai_key_goes_to_no_other_makers_host(base_url, key, monkeypatch):
    """Only the choice of key is tested, so nothing is sent."""
    monkeypatch.delenv("SPEX_VERIFIER_API_KEY", raising=False)
    monkeypatch.setenv("OPENAI_API_KEY", "sk-own")
    unset = dict.fromkeys(ProxySettings.__annotations__)
    assert verifier_key(ProxySettings(**unset | {"base_url": base_url})) == key
