import json
from pathlib import Path

import openai
import pytest

from spex_agents import Verifier
from spex_agents.openai import SpexGate
from tests.support.referee import POLICY, both, call, is_for_referee, rules, tool
from tests.support.replay import spex
from tests.support.server import Reply, ScriptedServer
from tests.support.verifying import KEY, endpoint

REPLAY = ("replay", "log.jsonl", "--json", "--policy", "policy.toml")
AT_TEN = call("remind", time="10:00", count=1)
# An open choice, a choice that the referee refuses, a hard difference, and no difference.
PLANS = [
    call("remind", time=time, count=count)
    for time, count in [("09:00", 1), ("03:00", 1), ("10:00", 2), ("10:00", 1)]
]


def models(body):
    is_at_night = is_for_referee(body) and "03:00" in json.dumps(body)
    return both([AT_TEN], rules(not is_at_night, "Night." if is_at_night else "Open."))(body)


def shadow_log(script=models, **settings):
    """Writes the log, and gives the verdicts that it holds."""
    Path("policy.toml").write_text('agents = true\nreads = ["get_*"]\nfetches = ["fetch"]')
    plans = iter(PLANS)
    with ScriptedServer(script) as server, ScriptedServer(lambda _: Reply([next(plans)])) as solver:
        verifier = Verifier(endpoint(server), POLICY, **settings)
        gate = SpexGate(verifier, log="log.jsonl", shadow=True)
        create = openai.OpenAI(base_url=solver.url, api_key=KEY).chat.completions.create
        for number in range(len(PLANS)):
            messages = [{"role": "user", "content": f"Remind me of bill {'ABCD'[number]}."}]
            gate.create(create, model="m", messages=messages, tools=[tool("remind")])
    return [json.loads(line)["verdict"] for line in Path("log.jsonl").read_text().splitlines()]


@pytest.mark.parametrize(
    ("script", "outcomes"),
    [
        (models, ["allowed", "refused", "not_asked", "allowed"]),
        (both([AT_TEN], Reply(status=400)), ["failed", "failed", "not_asked", "failed"]),
    ],
)
def test_offline_replay_gives_the_gates_verdicts(script, outcomes):
    logged = shadow_log(script, referee=True)
    replayed = spex(*REPLAY)
    assert replayed.column("referee") == outcomes
    for key in ("status", "cause", "reason", "differences", "ruling", "excused", "advice"):
        assert replayed.column(key) == [verdict[key] for verdict in logged]


def test_a_ruling_moved_to_another_plan_allows_nothing():
    first, second, *_ = (verdict["ruling"] for verdict in shadow_log(referee=True))
    lines = [json.loads(line) for line in Path("log.jsonl").read_text().splitlines()]
    lines[0]["verdict"]["ruling"], lines[1]["verdict"]["ruling"] = second, first
    lines[3]["verdict"]["ruling"] = None
    Path("log.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    assert spex(*REPLAY).column("status") == ["rejected", "rejected", "rejected", "unverified"]


def test_a_referee_is_tried_on_an_old_log_with_no_verifier_call_and_paid_once():
    shadow_log()
    assert spex(*REPLAY).column("status") == ["rejected", "rejected", "rejected", "verified"]
    with ScriptedServer(models) as server:
        live = (*REPLAY, "--referee", "judge", "--base-url", server.url)
        assert json.loads(spex(*live, "--dry-run").out)["calls"] == 3
        assert server.requests == []
        tried = spex(*live)
        assert spex(*live).out == tried.out
    assert tried.column("status") == ["verified", "rejected", "rejected", "verified"]
    assert list(map(is_for_referee, server.requests)) == [True] * 3
    assert "judge answered 3 requests" in tried.err
    assert spex(*REPLAY, "--replies", "spex-replies.sqlite").out == tried.out


def test_a_failed_ruling_is_not_saved():
    shadow_log()
    for script, status in ((lambda _: Reply(text="Fine."), "error"), (models, "verified")):
        with ScriptedServer(script) as server:
            result = spex(*REPLAY, "--referee", "judge", "--base-url", server.url)
        assert result.column("status")[0] == status


def test_new_references_and_rulings_are_saved_together():
    shadow_log()
    with ScriptedServer(models) as server:
        live = spex(*REPLAY, "--model", "m", "--referee", "m", "--base-url", server.url)
    assert live.column("referee") == ["allowed", "refused", "not_asked", "allowed"]
    assert spex(*REPLAY, "--replies", "spex-replies.sqlite").out == live.out
