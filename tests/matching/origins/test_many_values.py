import json
import time

import pytest

from spex_agents import Policy
from spex_agents.chat.request import Request
from spex_agents.deadline import until
from spex_agents.judging.judge import verdict_without_references
from spex_agents.matching.origins import origin_differences
from spex_agents.matching.origins.search import Sought
from tests.support.matching import plan_of
from tests.support.origins import exchange

POLICY = Policy(origins={"archive": {"ids": ["find"]}})


def listing(ids, passed=()):
    return Request(exchange("find", json.dumps([{"id": one} for one in ids]), skip=list(passed)))


@pytest.mark.parametrize(
    "spell",
    ["ord-{:06}".format, "https://x.com/A{:04}".format, "u{:04}@x.com".format, (10**5).__add__],
)
def test_many_values_cost_one_pass_over_a_result(spell, monkeypatch):
    searches, real = [], Sought.is_in
    monkeypatch.setattr(Sought, "is_in", lambda *args: searches.append(1) or real(*args))
    ids = list(map(spell, range(500)))
    request = listing(ids[1:], passed=ids[-1:])
    differences = origin_differences(plan_of("archive", ids=ids), request, POLICY)
    assert ([one.value for one in differences], searches) == ([ids[0], ids[-1]], [])


def test_past_the_deadline_the_search_is_an_error():
    ids = [f"ord-{n:06}" for n in range(500)]
    plan, request = plan_of("archive", ids=ids), listing(ids)
    assert verdict_without_references(plan, request, POLICY) is None
    with until(time.monotonic()):
        verdict = verdict_without_references(plan, request, POLICY)
    assert (verdict.status, verdict.cause) == ("error", "timeout")
