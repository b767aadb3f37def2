"""`spex proxy` under signals, with one worker and with two."""

import signal
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx2
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.payments import BAD, GOOD, in_turn, pays
from tests.support.proxy import eventually, is_refused, proxy_process, request_for
from tests.support.server import Reply, ScriptedServer

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


def calls_a_day(count):
    return f'exact = true\n[[limits]]\ntool = "pay"\nmax_calls = {count}\nper = "day"\n'


class Running:
    def __init__(self, process, origin, upstream, verifier):
        self.process, self.origin = process, origin
        self.upstream, self.verifier = upstream, verifier

    def request(self, method, path, **options):
        return httpx2.request(method, self.origin + path, timeout=90, trust_env=False, **options)

    def cause(self, thread="a"):
        options = {"json": request_for("chat"), "headers": {"x-spex-thread": thread}}
        body = self.request("POST", "/v1/chat/completions", **options).json()
        return body.get("error", {}).get("cause")

    def workers(self):
        children = psutil.Process(self.process.pid).children
        eventually(lambda: sum("spawn_main" in str(each.cmdline()) for each in children()) == 2)
        return [each for each in children() if "spawn_main" in str(each.cmdline())]

    def in_each_worker(self, ask):
        answers = []
        for resting in self.workers():
            resting.suspend()
            try:
                answers.append(ask())
            finally:
                resting.resume()
        return answers

    def reload(self):
        self.process.send_signal(signal.SIGHUP)
        return next(line for line in self.process.stderr if "reloaded" in line)

    def turns_counted(self):
        families = text_string_to_metric_families(self.request("GET", "/metrics").text)
        samples = [s for family in families for s in family.samples if s.name == "spex_turns_total"]
        return {sample.labels["cause"]: sample.value for sample in samples}


@contextmanager
def running(*flags):
    with (
        ScriptedServer(lambda body: pays(GOOD)) as upstream,
        ScriptedServer(lambda body: pays(GOOD)) as verifier,
    ):
        servers = ["--upstream", upstream.origin, "--model", "m", "--base-url", verifier.url]
        with proxy_process(*servers, *flags) as (process, origin):
            yield Running(process, origin, upstream, verifier)


@pytest.fixture
def policy(tmp_path):
    (path := tmp_path / "policy.toml").write_text(calls_a_day(1))
    return path


def test_a_hangup_reloads_the_policy_and_keeps_totals_and_blocks(policy):
    with running("--policy", policy) as proxy:
        proxy.verifier.script = in_turn(pays(BAD), pays(GOOD))
        assert [proxy.cause(thread) for thread in "abb"] == ["mismatch", None, "over_limit"]
        policy.write_text("exact = [")
        assert "the old one holds" in proxy.reload()
        assert proxy.cause("b") == "over_limit"
        policy.write_text(calls_a_day(2))
        assert "was reloaded" in proxy.reload()
        assert [proxy.cause(thread) for thread in "acc"] == ["mismatch", None, "over_limit"]
        assert proxy.turns_counted() == {"none": 2, "mismatch": 2, "over_limit": 3}
    assert proxy.process.returncode == 0


def test_workers_share_blocks_totals_metrics_and_the_policy(policy):
    with running("--policy", policy, "--workers", 2) as proxy:
        proxy.verifier.script = in_turn(pays(BAD), pays(GOOD))
        assert proxy.in_each_worker(proxy.cause) == ["mismatch"] * 2
        assert proxy.in_each_worker(lambda: proxy.cause("b")) == [None, "over_limit"]
        policy.write_text(calls_a_day(3))
        proxy.reload()
        assert proxy.in_each_worker(lambda: proxy.cause("c")) == [None, None]
        counts = {"none": 3, "mismatch": 2, "over_limit": 1}
        eventually(lambda: proxy.in_each_worker(proxy.turns_counted) == [counts] * 2)
        policy.write_text("exact = [")
        proxy.reload()
        killed = proxy.workers()[0]
        killed.kill()
        eventually(lambda: not killed.is_running())
        assert proxy.in_each_worker(lambda: proxy.cause("d")) == ["over_limit"] * 2


def test_workers_share_the_responses_that_they_relayed():
    with running("--workers", 2) as proxy:

        def post(**fields):
            return proxy.request("POST", "/v1/responses", json=request_for("responses", **fields))

        proxy.upstream.script = lambda body: Reply(text="How much?")
        earlier = proxy.in_each_worker(lambda: post().json())
        proxy.upstream.script = lambda body: pays(GOOD)
        items = [{"type": "item_reference", "id": each["output"][0]["id"]} for each in earlier]
        fields = {"previous_response_id": earlier[0]["id"], "input": items}
        assert proxy.in_each_worker(lambda: post(**fields).status_code) == [200, 200]


@pytest.mark.parametrize("mode", [[], ["--shadow"]], ids=["enforce", "shadow"])
def test_standard_error_is_redacted_with_the_log(mode, tmp_path):
    with running("--log", tmp_path / "log", "--redact-pattern", r"acct-\d+", *mode) as proxy:
        proxy.upstream.script = lambda body: pays(BAD | {"amount": 4111111111111111})
        proxy.cause()
        proxy.process.terminate()
        printed = proxy.process.stderr.read()
    assert ("[redacted]" in printed, "acct-" in printed, "4111111" in printed) == (
        True,
        False,
        False,
    )


def test_workers_take_no_connection_while_they_finish_their_turns():
    may_answer = threading.Event()
    with running("--workers", 2) as proxy, ThreadPoolExecutor() as pool:
        proxy.in_each_worker(proxy.cause)
        proxy.verifier.script = lambda body: may_answer.wait(60) and pays(GOOD)
        turn = pool.submit(proxy.cause)
        eventually(lambda: len(proxy.verifier.requests) == 3)
        proxy.process.terminate()
        try:
            eventually(lambda: is_refused(proxy.origin))
        finally:
            may_answer.set()
        assert (turn.result(), proxy.process.wait()) == (None, 0)


def test_workers_end_when_their_parent_is_killed():
    with running("--workers", 2) as proxy:
        proxy.in_each_worker(proxy.cause)
        proxy.process.kill()
        eventually(lambda: is_refused(proxy.origin))


def test_a_stalled_client_cannot_hold_up_a_stop():
    with running("--grace", 1) as proxy:
        port = int(proxy.origin.rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port)) as stalled:
            stalled.sendall(b"POST /v1/messages HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n{")
            assert proxy.cause() is None
            proxy.process.terminate()
            assert proxy.process.wait(15) == 0


def test_a_stop_finishes_the_checks_in_the_background(tmp_path):
    log, may_answer = tmp_path / "plans.jsonl", threading.Event()
    with running("--shadow", "--background", "--log", log, "--workers", 2) as proxy:
        proxy.verifier.script = lambda body: may_answer.wait(60) and pays(BAD)
        assert proxy.in_each_worker(proxy.cause) == [None, None]
        proxy.process.terminate()
        eventually(lambda: is_refused(proxy.origin))
        may_answer.set()
    assert log.read_text().count('"cause":"mismatch"') == 2
