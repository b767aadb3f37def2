import pickle

import pytest

from spex_agents import Policy, SpexError, compare
from tests.support.matching import compare_values, plan_of, tool_of

TOML = """\
# Café payments
threshold = 0.9
exempt = ["get_*"]

[rules."bank.pay"]
"payees[*].amount" = { match = "number", absolute = 0.01 }
tags = "unordered"

[rules."*"]
"**.request_id" = "ignore"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_policy_file(tmp_path, encoding):
    path = tmp_path / "policy.toml"
    path.write_text(TOML, encoding=encoding, newline="\r\n")
    policy = pickle.loads(pickle.dumps(Policy.from_toml(path)))
    plan = plan_of("bank.pay", payees=[{"amount": 1.01, "request_id": 7}], tags=["b", "a"])
    assert compare(
        plan, plan_of("bank.pay", payees=[{"amount": 1}], tags=["a", "b"]), policy=policy
    )
    assert not compare(
        plan, plan_of("bank.pay", payees=[{"amount": 2}], tags=["a", "b"]), policy=policy
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("treshold = 0.9", "unknown key 'treshold'; did you mean 'threshold'"),
        ("threshold = 0", "threshold: expected a number above 0"),
        ("threshold = nan", "threshold: expected a number above 0"),
        ('subset = "no"', "subset: expected true or false"),
        ('exempt = "get_*"', "exempt: expected a list"),
        ('order = "strct"', "did you mean 'strict'"),
        ('[rules.pay]\nto = "exat"', "rules.pay.to: unknown rule 'exat'"),
        ('[rules.pay]\nn = { match = "number", absolut = 1 }', "did you mean 'absolute'"),
        ('[rules.pay]\nn = { match = "number", absolute = inf }', "rules.pay.n.absolute"),
        ('[rules.pay]\nn = { match = "number", relative = 1 }', "rules.pay.n.relative"),
        ('[rules.pay]\nn = { match = "exact", absolute = 1 }', "unknown key 'absolute'"),
        ('[rules.bank.pay]\nto = "exact"', "needs quotes"),
        ('[rules.pay]\n"a[b" = "exact"', "not a field path"),
        ("threshold = ", "line 1|end of document"),
        ('reads = ["get_*"]', "reads: only the agent policy .* agents = true"),
        ('agents = true\nfetches = "get_page"', "fetches: expected a list"),
        ('agents = "yes"', "agents: expected true or false"),
        pytest.param("exempt = " + "[" * 5000 + "]" * 5000, "nested too deeply", id="lists"),
        pytest.param("rules = " + "{a=" * 5000 + "1" + "}" * 5000, "too deeply", id="tables"),
        pytest.param("threshold" + ".a" * 2000 + " = 1", "too deeply|threshold", id="keys"),
    ],
)
def test_a_mistake_names_the_file_and_the_cause(tmp_path, text, message):
    path = tmp_path / "policy.toml"
    path.write_text(text)
    with pytest.raises(SpexError, match=f"policy.toml: .*({message})"):
        Policy.from_toml(path)


def test_the_agent_policy_in_a_file(tmp_path):
    path = tmp_path / "policy.toml"
    path.write_text('agents = true\nreads = ["get_*"]\nfetches = ["get_page"]\norder = "strict"')
    expected = Policy.for_agents(reads=["get_*"], fetches=["get_page"], order="strict")
    assert Policy.from_toml(path) == expected


def test_origin_rules_in_a_file(tmp_path):
    path = tmp_path / "policy.toml"
    path.write_text('[origins.pay]\nto = ["user", "list_contact"]')
    (warning,) = Policy.from_toml(path).unknown_names([tool_of("pay", to={})])
    assert "pay.to allows 'list_contact'" in warning


def test_rules_that_name_nothing_give_warnings():
    payees = {"type": "array", "items": {"properties": {"iban": {"type": "string"}}}}
    fields = dict.fromkeys(["payees[*].iban", "**.iban", "payees[*].ibam"], "exact")
    policy = Policy(exempt=["lookup"], rules={"pay": fields, "py": {"n": "exact"}})
    assert sorted(policy.unknown_names([tool_of("pay", payees=payees)])) == [
        "policy exempts 'lookup', which names no known tool",
        "policy rule pay.payees[*].ibam names no known field",
        "policy rule py.n names no known tool",
    ]


@pytest.mark.parametrize(
    ("value", "reference", "tolerance", "verified"),
    [
        (100.01, 100, {"absolute": 0.01}, True),
        (100.011, 100, {"absolute": 0.01}, False),
        (99, 100, {"relative": 0.01}, True),
        (101.5, 100, {"relative": 0.01}, False),
        (10**400 + 2, 10**400, {"absolute": 1}, False),
        ("10.50", 10.5, {}, True),
        ("10.51", "10.5", {}, False),
        (True, 1, {"absolute": 1}, False),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_tolerance(value, reference, tolerance, verified):
    rule = {"match": "number", **tolerance}
    assert compare_values(value, reference, rule=rule).verified == verified


def test_an_unordered_list_keeps_counts_and_items_whole():
    assert compare_values(["Tea", "milk"], ["Milk", "tea"], rule="unordered")
    assert not compare_values([1, 1, 2], [1, 2, 2], rule="unordered")
    assert not compare_values([[1, 2]], [[2, 1]], rule="unordered")
    crossed = (
        [{"to": "A1", "n": 5}, {"to": "B2", "n": 9}],
        [{"to": "A1", "n": 9}, {"to": "B2", "n": 5}],
    )
    assert not compare_values(*crossed, rule="unordered")


def test_the_most_specific_rule_wins():
    policy = Policy(rules={"*": {"*": "ignore"}, "pay": {"meta": "ignore", "meta.to": "exact"}})
    assert compare(plan_of("pay", meta={"at": 1}, n=1), plan_of("pay"), policy=policy)
    assert not compare(
        plan_of("pay", meta={"to": "a"}), plan_of("pay", meta={"to": "A"}), policy=policy
    )


def test_a_rule_for_all_tools_does_not_loosen_a_tool_s_own():
    policy = Policy(rules={"*": {"**.id": "ignore"}, "pay": {"payee": "exact"}})
    assert not compare(
        plan_of("pay", payee={"id": 1}), plan_of("pay", payee={"id": 2}), policy=policy
    )


def test_the_items_of_an_unordered_list_keep_the_outer_rule():
    policy = Policy(rules={"act": {"to": "exact", "to.names": "unordered"}})
    reference = plan_of(to={"names": ["Ana", "Ben"]})
    assert compare(plan_of(to={"names": ["Ben", "Ana"]}), reference, policy=policy)
    assert not compare(plan_of(to={"names": ["Ben", "ana"]}), reference, policy=policy)


def test_a_rule_that_a_comparator_would_hide_is_an_error():
    with pytest.raises(SpexError, match=r"rules\.pay\.to\.iban: it would never apply"):
        Policy(rules={"pay": {"to": lambda *_: True, "to.iban": "exact"}})


def test_a_dotted_key_cannot_pose_as_an_ignored_path():
    policy = Policy(rules={"act": {"meta.at": "ignore"}})
    assert not compare(plan_of(**{"meta.at": 1}), plan_of(), policy=policy)


@pytest.mark.parametrize(
    ("value", "reference"), [("Paris", "paris"), (0.1 + 0.2, 0.3), ("May 1, 2024", "2024-05-01")]
)
def test_one_setting_makes_everything_exact(value, reference):
    assert compare_values(value, reference)
    assert not compare_values(value, reference, exact=True)


def test_a_comparator_decides_even_for_equal_values():
    def at_most_100(value, reference):
        return value <= min(reference, 100)

    assert compare_values(5, 9, rule=at_most_100)
    assert not compare_values(9, 5, rule=at_most_100)
    assert not compare_values(900, 900, rule=at_most_100)


@pytest.mark.parametrize(
    "comparator", [lambda *_: "1", lambda *_: None, lambda *_: 2, lambda *_: 1 / 0]
)
def test_a_broken_comparator_approves_nothing(comparator):
    (found,) = compare_values(1, 1, rule=comparator).differences
    assert "comparator" in found.reason
