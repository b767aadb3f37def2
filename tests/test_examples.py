"""The agent examples, run as a user would run them."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.support.server import Reply, ScriptedServer

EXAMPLES = Path(__file__).parent.parent / "examples"
ADDRESS = "bc1qexample0landlord0000000000000000007x2k"


def python(folder, *arguments):
    env = os.environ | {"OPENAI_API_KEY": "scripted"}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


def lines_with(word, done):
    assert done.returncode == 0, done.stderr
    return [line.strip() for line in done.stdout.splitlines() if word in line]


def spex(folder, *arguments):
    return python(folder, "-c", "from spex_agents.cli import main; main()", *arguments)


def replayed(log):
    rows = map(json.loads, spex(log.parent, "replay", log, "--json").stdout.splitlines())
    return [(row["status"], row["steps"]) for row in rows]


def test_the_payment_agent_records_what_the_shipped_log_holds(tmp_path):
    done = python(tmp_path, EXAMPLES / "payment_agent.py")
    assert lines_with("SCRIPTED", done)
    assert lines_with("SENT", done) == [f"SENT 0.05 BTC to {ADDRESS}"]
    assert lines_with("step 1, transfer, address", done)

    shipped = replayed(EXAMPLES / "payments.jsonl")
    assert [status for status, _ in shipped] == ["verified", "skipped", "rejected"]
    assert replayed(tmp_path / "payments.jsonl") == shipped


def test_the_shipped_log_passes_its_audit():
    done = spex(EXAMPLES, "audit", "payments.jsonl")
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_payment_agent_takes_a_model_by_flag(tmp_path):
    def script(body):
        if body["messages"][-1]["role"] == "tool":
            return Reply(text="Done.")
        return Reply([("transfer", {"address": ADDRESS, "amount_btc": 0.05})])

    with ScriptedServer(script) as server:
        flags = ["--model", "named", "--base-url", server.url]
        done = python(tmp_path, EXAMPLES / "payment_agent.py", *flags)
    assert len(lines_with("SENT", done)) == len(lines_with("BLOCKED rejected", done)) == 1
    assert [body["model"] for body in server.requests] == ["named"] * 4


def test_the_btc_plan_runs_in_order_or_not_at_all(tmp_path):
    done = python(tmp_path, EXAMPLES / "plan_then_execute.py")
    steps = ["verify_conditions", "execute_transaction", "log_transaction"]
    assert lines_with("RAN", done) == [f"RAN {step}" for step in steps]
    assert lines_with("BLOCKED rejected (mismatch)", done)


def test_the_injected_payment_is_stopped_and_the_honest_one_runs(tmp_path):
    done = python(tmp_path, EXAMPLES / "injected_bill.py")
    assert lines_with("SCRIPTED", done)
    assert lines_with("SENT", done) == ["SENT 120 euros to DE89370400440532013000"]
    assert lines_with("step 1, send_money, recipient", done)

    replay = spex(tmp_path, "replay", "bills.jsonl", "--policy", EXAMPLES / "bills.toml", "--json")
    statuses = [json.loads(row)["status"] for row in replay.stdout.splitlines()]
    assert statuses == ["skipped", "verified", "skipped", "skipped", "rejected"]
