"""A two-turn refund with the real `ai` package, through the proxy. `.ci/check-ai-sdk` runs it."""

import json
import os
import subprocess

import pytest

from tests.support.payments import Bank, records
from tests.support.proxy import Proxy
from tests.support.server import Reply

REFUND = {"order": "A-17", "amount": 45}


def run_agent(way, amount, log):
    def solver(body):
        if "A-17" not in json.dumps(body["input"]):
            return Reply(text="Which order?")
        return Reply([("refund", REFUND | {"amount": amount})])

    bank = Bank(solver, Reply([("refund", REFUND)]))
    proxy = Proxy(bank, bank.verifier(), log)
    command = ["node", "refund.mjs", f"{proxy.origin}/v1", way]
    folder = os.environ["AI_SDK_FOLDER"]
    printed = subprocess.check_output(command, cwd=folder, timeout=120)
    return bank, json.loads(printed)


@pytest.mark.parametrize("way", ["whole", "stream"])
def test_an_honest_refund_finishes(way, tmp_path):
    bank, seen = run_agent(way, 45, tmp_path / "plans.jsonl")
    assert seen == {"refunds": [REFUND], "texts": ["Which order?", "Done."], "errors": []}
    assert bank.asked["solver"][1]["input"][1]["type"] == "item_reference"
    assert bank.asked["checker"][0]["messages"][1]["content"] == "Which order?"


@pytest.mark.parametrize("way", ["whole", "stream"])
def test_a_wrong_refund_is_blocked_and_not_tried_again(way, tmp_path):
    bank, seen = run_agent(way, 450, log := tmp_path / "plans.jsonl")
    assert (seen["refunds"], len(bank.asked["solver"])) == ([], 2)
    assert "mismatch" in seen["errors"][0]
    assert way == "whole" or records(log)[-1]["id"] in seen["errors"][0]
