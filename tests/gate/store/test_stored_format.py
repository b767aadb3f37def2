"""A store that an earlier release wrote keeps its totals, its spent approvals and its reviews."""

import time
from datetime import UTC, datetime
from pathlib import Path

import pytest

from spex_agents import Plan, Policy, Step
from spex_agents.chat.request import Request
from spex_agents.gate.approvals import Approvals, TurnCall
from spex_agents.gate.store import Reviews, open_store
from spex_agents.gate.store.totals import Totals
from spex_agents.judging.limits import charges_for
from tests.support.stores import run_sql

WRITTEN = 1_800_000_000.0
REFUND = Step("refund", {"amount": "600.10"})


@pytest.fixture
def old(url, monkeypatch):
    dump = Path(__file__).with_name("fixtures") / "store-v1.sql"
    for statement in dump.read_text("utf-8").splitlines()[1:]:
        if url.startswith("postgres"):
            statement = statement.replace("DOUBLE", "DOUBLE PRECISION")
            statement = statement.replace('"key" TEXT', '"key" TEXT COLLATE "C"')
        run_sql(url, statement)
    monkeypatch.setattr(time, "time", lambda: WRITTEN + 1)
    return open_store(url)


@pytest.mark.parametrize("per", ["run", "thread", "day"])
def test_totals(old, per):
    policy = Policy(limits=[{"tool": "refund", "field": "amount", "max_total": 1000, "per": per}])
    where = {"run": "run-1", "thread": "thread-1", "at": datetime.fromtimestamp(WRITTEN, UTC)}
    (breach,) = Totals(old).reserve(charges_for(Plan((REFUND,)), Request(), policy, **where)).hard
    assert breach.reference == 600.1


def test_a_spent_approval(old):
    for turn, is_left in (("turn-1", False), ("turn-2", True)):
        approvals = Approvals(turn, [TurnCall(REFUND, "approved")], at=WRITTEN)
        assert bool(approvals.spend(old, REFUND.tool, REFUND.args)) == is_left


def test_reviews(old):
    reviews = Reviews(old)
    (waiting,) = reviews.waiting()
    assert (waiting.steps, waiting.verdict.cause) == ((REFUND,), "over_limit")
    assert waiting.request.messages[0]["content"] == "Refund my order."
    assert reviews.approve(waiting.id, by="support").state == "approved"
    assert reviews.get("b" * 16).edited_steps == (Step("refund", {"amount": 100}),)
