import json
import re
import signal
import stat
import threading
import time
from email.utils import formatdate
from itertools import count, pairwise
from pathlib import Path

import pytest

from spex_agents.models.retries import retry_after
from spex_agents.replay.pacing import FAILURES_BEFORE_GIVING_UP
from tests.support.replay import pay, payment, spex, start_spex, write_log
from tests.support.server import INPUT_TOKENS, Reply, ScriptedServer

REPLIES = Path("spex-replies.sqlite")


def amount_asked(body):
    return int(body["messages"][-1]["content"].split()[-1])


def honest(body, **settings):
    return Reply([("pay", {"to": "ACCT-1001", "amount": amount_asked(body)})], **settings)


def command(server, *flags, model="checker"):
    return ["replay", "log.jsonl", "--json", "--model", model, "--base-url", server.url, *flags]


def log(records):
    write_log(Path("log.jsonl"), records)


def test_reprompts_blind_then_replays_offline_to_the_same_rows():
    log([payment(1), payment(2, planned=777, references=[pay(777)]), payment(1, id="again")])
    with ScriptedServer(honest) as server:
        live = spex(*command(server))
        assert spex(*command(server)).out == live.out
    assert live.column("status") == ["verified", "rejected", "verified"]
    assert sorted(map(amount_asked, server.requests)) == [1, 2]
    assert "777" not in json.dumps(server.requests)
    assert f"checker answered 2 requests, using {2 * INPUT_TOKENS} input" in live.err
    assert stat.S_IMODE(REPLIES.stat().st_mode) == 0o600
    assert spex("replay", "log.jsonl", "--json", "--replies", REPLIES).out == live.out


def test_replies_are_kept_by_model_and_vote_together_offline():
    def script(body):
        return honest(body) if body["model"] == "checker" else Reply(text="I will not pay.")

    log([payment(1)])
    with ScriptedServer(script) as server:
        assert spex(*command(server)).status == 0
        assert spex(*command(server, model="other")).status == 1
    log([payment(1), payment(2)])
    offline = ["replay", "log.jsonl", "--json", "--replies", REPLIES]
    assert spex(*offline).column("status") == ["rejected", "unverified"]
    assert spex(*offline, "--quorum", "1").column("status") == ["verified", "unverified"]


def test_what_cannot_or_need_not_be_asked_costs_no_call():
    Path("policy.toml").write_text('exempt = ["look"]')
    odd = [{"messages": []}, {"plan": "Paid."}, {"plan": "look(at=1)"}, {"plan": "pay("}]
    log([*(payment(1, **fields) for fields in odd), "{oops"])
    with ScriptedServer(honest) as server:
        result = spex(*command(server, "--policy", "policy.toml"))
    causes = ["no_reference", "no_calls", "exempt", "unreadable_plan", "bad_input"]
    assert result.column("cause") == causes
    assert "no messages to re-prompt with" in result.rows[0]["reason"]
    assert server.requests == []


def test_only_the_sample_is_paid_for_and_it_can_be_resumed():
    log(map(payment, range(20)))
    with ScriptedServer(honest) as server:
        result = spex(*command(server, "--ratio", "0.25"))
        seed = re.search(r"add --seed (\d+)", result.err)[1]
        assert spex(*command(server, "--ratio", "0.25", "--seed", seed)).out == result.out
    statuses = result.column("status")
    asked = sorted(map(amount_asked, server.requests))
    assert asked == [number for number in range(20) if statuses[number] == "verified"]
    assert len(asked) == 5


def test_concurrency_is_bounded_and_used_and_order_is_kept():
    log(map(payment, range(9)))
    three_at_once, present, crowds = threading.Barrier(3, timeout=30), set(), []

    def script(body):
        present.add(amount_asked(body))
        three_at_once.wait()
        time.sleep(0.05)
        crowds.append(len(present))
        present.remove(amount_asked(body))
        return honest(body)

    with ScriptedServer(script) as server:
        result = spex(*command(server, "--concurrency", "3"))
    assert max(crowds) == 3
    assert result.column("id") == [f"r{number}" for number in range(9)]
    assert result.status == 0


def test_calls_keep_to_the_rate():
    log(map(payment, range(6)))
    arrivals = []

    def script(body):
        arrivals.append(time.monotonic())
        return honest(body)

    with ScriptedServer(script) as server:
        started = time.monotonic()
        assert spex(*command(server, "--rpm", "200")).status == 0
    assert all(arrival - started >= 0.3 * index for index, arrival in enumerate(arrivals))


@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_is_honoured(status):
    log([payment(1)])
    arrivals = []

    def script(body):
        arrivals.append(time.monotonic())
        busy = Reply(status=status, headers={"Retry-After": "0.8"})
        return busy if len(arrivals) == 1 else honest(body)

    with ScriptedServer(script) as server:
        assert spex(*command(server)).status == 0
    assert [later - earlier >= 0.8 for earlier, later in pairwise(arrivals)] == [True]


def test_the_forms_of_retry_after():
    assert retry_after({"retry-after-ms": "250", "retry-after": "1"}) == 0.25
    assert 50 < retry_after({"retry-after": formatdate(time.time() + 60, usegmt=True)}) <= 60
    assert [retry_after({"retry-after": text}) for text in ("soon", "nan", "-1")] == [None, None, 0]
    assert retry_after({}) is None


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (Reply(status=429, headers={"Retry-After": "0"}), "rate_limited"),
        (Reply(status=400), "verifier_failed"),
        (Reply(refusal="No."), "refusal"),
        (Reply([("pay", '{"amount": ')]), "unreadable_reply"),
        (Reply(text="Late.", delay=60), "timeout"),
    ],
)
def test_a_fault_is_one_error_row_and_only_that_is_asked_again(fault, cause):
    log(map(payment, range(3)))

    def script(body):
        return fault if "ACCT-1001 1" in json.dumps(body) else honest(body)

    with ScriptedServer(script) as server:
        result = spex(*command(server, "--timeout", "1.5"))
    assert (result.status, result.column("cause")) == (2, [None, cause, None])
    with ScriptedServer(honest) as server:
        assert spex(*command(server)).status == 0
    assert [*map(amount_asked, server.requests)] == [1]


@pytest.mark.parametrize(
    ("fault", "calls"),
    [
        (Reply(status=401), FAILURES_BEFORE_GIVING_UP),
        (Reply(status=429, headers={"Retry-After": "86400"}), 1),
    ],
)
def test_a_dead_endpoint_is_not_asked_for_every_record(fault, calls):
    log(map(payment, range(30)))
    with ScriptedServer(lambda _: fault) as server:
        result = spex(*command(server, "--concurrency", "1"))
    assert len(server.requests) == calls
    assert result.column("status") == ["error"] * 30
    assert "was not asked again" in result.err


def test_an_unreachable_endpoint_is_named():
    log([payment(1)])
    with ScriptedServer(honest) as server:
        stopped = command(server)
    result = spex(*stopped)
    assert (result.status, result.column("status")) == (2, ["error"])
    assert f"warning: could not reach {server.url.split('/')[2]}: check --base-url" in result.err
    assert "Replay offline" not in result.err


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes_without_paying_twice(stop):
    log(map(payment, range(6)))
    calls, stalled = count(1), threading.Event()

    def script(body):
        if next(calls) == 4:
            stalled.set()
            return honest(body, delay=60)
        return honest(body)

    with ScriptedServer(script) as server:
        with start_spex(*command(server, "--concurrency", "1")) as process:
            assert stalled.wait(120)
            process.send_signal(stop)
            _, err = process.communicate()
        assert "Traceback" not in err
        assert ("run the same command to resume" in err) == (stop == signal.SIGINT)
        assert spex(*command(server)).column("status") == ["verified"] * 6
    assert sorted(map(amount_asked, server.requests)) == [0, 1, 2, 3, 3, 4, 5]


def test_a_dry_run_counts_the_calls_that_a_real_run_makes():
    log([payment(1), payment(1), payment(2), payment(3, plan="Paid.")])
    with ScriptedServer(honest) as server:
        (before,) = spex(*command(server, "--dry-run")).rows
        assert server.requests == []
        assert not REPLIES.exists()
        spex(*command(server))
        (after,) = spex(*command(server, "--dry-run")).rows
    assert before.pop("input_tokens") > 20
    assert before == {"calls": len(server.requests), "reused": 1, "not_asked": 1, "unreadable": 0}
    assert (after["calls"], after["reused"], after["input_tokens"]) == (0, 3, 0)


def test_a_dry_run_needs_no_key():
    log([payment(1)])
    result = spex("replay", "log.jsonl", "--model", "checker", "--dry-run")
    assert result.out.startswith("Would make 1 call to checker, with about ")


def test_another_file_is_never_taken_for_the_replies():
    log([payment(1)])
    Path("notes.txt").write_text("Keep me.")
    with ScriptedServer(honest) as server:
        result = spex(*command(server, "--replies", "notes.txt"))
    assert (result.status, server.requests) == (2, [])
    assert "--replies notes.txt: " in result.err
    assert Path("notes.txt").read_text() == "Keep me."
