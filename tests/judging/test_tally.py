import pytest
from hypothesis import given
from hypothesis import strategies as st

from spex_agents import Policy, parse_plan
from spex_agents.chat.request import Request
from spex_agents.errors import InputError
from spex_agents.judging.judge import judge
from spex_agents.judging.tally import is_settled, tally
from spex_agents.verdict import Comparison, Fault
from tests.support.verifying import OTHER_PLAN, PLAN, TOOLS

REFERENCES = {"+": PLAN, "-": OTHER_PLAN, "?": "pay(amount="}
VOTES = {
    "+": Comparison(1.0),
    "-": Comparison(0.0, cause="mismatch"),
    "?": Fault("timeout", "late"),
}


def outcome(votes, quorum=None, policy=None):
    references = [REFERENCES[vote] for vote in votes]
    return judge(
        parse_plan(PLAN), references, Request(tools=TOOLS), policy or Policy(), quorum=quorum
    )


@pytest.mark.parametrize(
    ("votes", "quorum", "status"),
    [
        ("", None, "unverified"),
        ("+", None, "verified"),
        ("-", None, "rejected"),
        ("?", None, "error"),
        ("+-", None, "rejected"),
        ("-++", None, "verified"),
        ("?++", None, "verified"),
        ("?--", None, "rejected"),
        ("?+-", None, "error"),
        ("--+", 1, "verified"),
        ("++-", 3, "rejected"),
        ("++?", 3, "error"),
        ("+", 2, "error"),
    ],
)
def test_outcome(votes, quorum, status):
    assert outcome(votes, quorum).status == status


def test_an_open_outcome_gives_its_fault_the_count_and_the_dissent():
    verdict = outcome("+-?")
    assert verdict.cause == "unreadable_reply"
    assert verdict.reason.startswith("a reference cannot be read: ")
    assert verdict.reason.endswith("1 agreed, 1 differed and 1 failed, with a quorum of 2")
    assert [difference.field for difference in verdict.differences] == ["amount"]


def test_a_rejection_shows_the_closest_reference():
    verdict = judge(parse_plan(PLAN), ["close()", OTHER_PLAN], Request(tools=TOOLS), Policy())
    assert [difference.reference for difference in verdict.differences] == [975]


def test_the_score_is_that_of_the_weakest_vote_that_the_quorum_needs():
    assert tally([Comparison(score) for score in (0.9, 1.0, 0.8)], quorum=2).score == 0.9


def test_an_exempt_plan_is_skipped():
    assert outcome("--", policy=Policy(exempt=["pay"])).cause == "exempt"


def test_a_quorum_of_none_at_all_is_refused():
    with pytest.raises(InputError, match="quorum: expected a whole number of at least 1, got 0"):
        outcome("-", 0)


@given(st.text("+-?", min_size=1, max_size=7), st.data())
def test_stopping_once_settled_never_changes_the_status(votes, data):
    quorum = data.draw(st.integers(1, len(votes)))
    cast = [VOTES[vote] for vote in votes]
    count = next(n for n in range(1, len(votes) + 1) if is_settled(cast[:n], quorum, len(cast) - n))
    live, counted = tally(cast[:count], quorum), votes[:count]
    assert live.status == outcome(votes, quorum).status
    assert live.verified == (votes.count("+") >= quorum)
    if live.status != "error":  # An older log holds only the readable references that had arrived.
        assert outcome(counted.replace("?", ""), quorum).status == live.status
