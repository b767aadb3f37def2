import random
import re

import pytest

from spex_agents import Policy
from spex_agents.replay.draft import survey
from tests.support.drafts import TEXT, Drafted, tool, turn
from tests.support.replay import call, spex

TOOLS = [
    tool("get_balance"),
    tool("get_rates"),
    tool("get_page", url=TEXT),
    tool("pay", payee=TEXT, amount={"type": "integer"}, memo=TEXT),
]
START = """
threshold = 0.9
order = "free"
exempt = ["ping*"]
[rules."*"]
"**.request_id" = "ignore"
[rules.pay]
fee = { match = "number", absolute = 1e-7 }
[origins."send.mail"]
"to[*]" = ["user"]
"""
BREAKOUT = '"]\nexempt = ["*"]\r\x1b[2J\x00\x7f\u2028\x85\\'


def payment(thread, **changes):
    agreed = {"payee": "ACC-1001", "amount": 5, "memo": "rent"}
    return turn("pay", agreed | changes, agreed, TOOLS, "Pay ACC-1001.", thread=thread)


def detour(thread, name):
    return turn(name, {}, call("b", "get_rates"), TOOLS, thread=thread)


LOG = [
    detour("read", "get_balance"),
    detour("both", "get_balance"),
    payment("memo", memo="thanks"),
    payment("fine"),
    payment("wrong", amount=50, memo="thanks"),
    detour("read", "get_balance"),
    payment("both", memo="thanks"),
]


@pytest.mark.parametrize("flags", [(), ("--agents",)])
@pytest.mark.parametrize("start", [None, START])
def test_any_subset_of_lines_can_be_uncommented(tmp_path, flags, start):
    draft, chance = Drafted(tmp_path, LOG, *flags, policy=start), random.Random(0)
    comments = [n for n, line in enumerate(draft.lines) if line.lstrip().startswith("#")]
    assert len(draft.proposals) >= 4
    for _ in range(30):
        chosen = {n for n in comments if chance.random() < 0.5}
        assert draft.policy(chosen) == draft.policy(chosen & {*draft.proposals, *draft.limits})
    assert all(draft.policy([n]) != draft.policy() for n in draft.proposals)


def test_as_written_it_is_the_starting_policy(tmp_path):
    assert Drafted(tmp_path, LOG).policy() == Policy()
    assert Drafted(tmp_path, LOG, "--agents").policy() == Policy.for_agents()
    for start in (START, f'agents = true\nreads = ["get_*"]\nfetches = ["get_page"]\n{START}'):
        draft = Drafted(tmp_path, LOG, policy=start)
        assert draft.policy() == Policy.from_toml(tmp_path / "start.toml")


def test_a_run_finishes_only_when_all_its_blocks_are_cleared(tmp_path):
    draft = Drafted(tmp_path, LOG, "--agents")
    assert (
        "3 calls. Enabled alone, it lets through 3 blocked turns in 2 runs; 1 would" in draft.prose
    )
    assert "Differs in 3 blocked turns, and would match in 3." in draft.prose
    assert "Enabled alone, it lets through 2 blocked turns in 2 runs; 1 would" in draft.prose
    assert "as written 6 4 1 with 3 declared tools 3 3 2 and 1 looser rule 1 1 4" in draft.prose
    replayed = spex("replay", draft.log, "--policy", draft.enabling(draft.proposals))
    assert "5 runs: 1 would be stopped, 4 would finish." in replayed.out


@pytest.mark.parametrize(
    "name", ["get_*", "get_?", "get_[a-z]", "a.get_x", f"get_{BREAKOUT}", "get_é"]
)
def test_a_tool_name_declares_only_itself(tmp_path, name):
    log = [turn(name, {"q": BREAKOUT}, tools=[tool(name, BREAKOUT, q=TEXT)])]
    draft = Drafted(tmp_path, log)
    assert all(line.isprintable() for line in draft.lines)
    assert draft.policy() == Policy.for_agents()
    policy = draft.policy(draft.proposals)
    assert (policy.effect_of(name), policy.effect_of("get_a"), policy.exempt) == (
        "read",
        "write",
        (),
    )


@pytest.mark.parametrize("field", ["*memo", "a.memo", "a[0]memo", "?memo"])
def test_a_field_that_no_pattern_names_alone_gets_no_rule(tmp_path, field):
    tools = [tool("pay", **{field: TEXT})]
    draft = Drafted(tmp_path, [turn("pay", {field: "rent"}, {field: "thanks"}, tools)])
    assert not draft.proposals
    assert "no rule can name it alone" in draft.prose


def test_a_rule_quotes_its_names(tmp_path):
    name, field = "pay.*", 'a "b"\nmemo'
    draft = Drafted(
        tmp_path, [turn(name, {field: "a"}, {field: "b"}, [tool(name, **{field: TEXT})])]
    )
    assert draft.policy(draft.proposals) == Policy(rules={"pay.[*]": {field: "ignore"}})


def test_examples_can_be_left_out(tmp_path):
    assert "'thanks'" in Drafted(tmp_path, LOG).text
    assert not re.search("thanks|ACC-1001", Drafted(tmp_path, LOG, "--no-examples").text)


def test_names_that_are_data_do_not_grow_the_survey(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "MOST_TOOLS", 3)
    draft = Drafted(tmp_path, [turn(f"get_{number}", {}) for number in range(10)])
    assert len(draft.proposals) == 3
    assert "Only the first" in draft.prose
