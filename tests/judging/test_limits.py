import json
import re
from datetime import UTC, datetime

import pytest

from spex_agents import InputError, Policy, parse_plan
from spex_agents.chat.request import read_request
from spex_agents.judging.limits import charges_for
from spex_agents.verdict import Fault, Verdict

NUMBER = {"type": "number"}
ITEMS = {"type": "array", "items": {"type": "object", "properties": {"amount": NUMBER}}}


def tool(name="refund", required=(), **properties):
    parameters = {"type": "object", "properties": properties, "required": list(required)}
    return {"name": name, "parameters": parameters}


def calling(*calls):
    return {
        "role": "assistant",
        "tool_calls": [
            {"id": f"c{n}", "type": "function", "function": {"name": name, "arguments": text}}
            for n, (name, args) in enumerate(calls)
            for text in [args if isinstance(args, str) else json.dumps(args)]
        ],
    }


def charges(limits, *calls, tools=None, messages="Refund me.", **where):
    request = read_request({"messages": messages, "tools": tools or [tool(amount=NUMBER)]})
    calls = [call if isinstance(call, tuple) else ("refund", call) for call in calls]
    policy = Policy(limits=[{"tool": "refund"} | limit for limit in limits])
    return charges_for(parse_plan(calling(*calls), request.tools), request, policy, **where)


def passes(limit, args, **schema):
    return not charges([limit], args, tools=[tool(**schema)]).reserve({})


def spend(sums, limits, *amounts, by_person=False, **where):
    bill = charges(limits, *({"amount": amount} for amount in amounts), **(where or {"run": "r"}))
    return not bill.reserve(sums, shown=bill.check(sums).questions if by_person else None)


MAX = {"field": "amount", "max": 500}
TOTAL = {"field": "amount", "max_total": 1000}


@pytest.mark.parametrize("amount", [500, 500.0, "500", "500.00", " 499.99 ", "5e2", 0, -3, ".5"])
def test_amounts_within_a_bound(amount):
    assert passes(MAX, {"amount": amount}, amount=NUMBER)


@pytest.mark.parametrize(
    "amount",
    [
        *(
            500.01,
            "500.000000000000000000001",
            "5e3",
            10**150,
            1e300,
            "1e999999999",
            "1e-999999999",
        ),
        *(
            "NaN",
            "-Infinity",
            "1,000",
            "1_0",
            "€5",
            "5 EUR",
            "\u0665",
            "",
            None,
            True,
            [1],
            {"v": 1},
        ),
    ],
)
def test_amounts_over_a_bound_or_in_doubt(amount):
    assert not passes(MAX, {"amount": amount}, amount=NUMBER)


def test_integers_that_a_float_would_confuse():
    assert not passes(MAX | {"max": 10**18}, {"amount": 10**18 + 1}, amount=NUMBER)


def test_a_missing_number_passes_only_on_a_default_within_the_bound():
    assert not passes(MAX, {}, amount=NUMBER)
    assert passes(MAX, {}, amount=NUMBER | {"default": 10})
    assert not passes(MAX, {}, amount=NUMBER | {"default": 501})
    assert not passes(MAX, {}, amount=NUMBER | {"default": None})
    assert not passes(MAX, {"amount": None}, amount=NUMBER | {"default": 10})


@pytest.mark.parametrize("field", ["items[*].amount", "items.amount", "**.amount", "*.am*"])
def test_nested_fields(field):
    limit = {"field": field, "max": 500, "max_total": 800}
    assert passes(limit, {"items": [{"amount": 500}, {"amount": 300}]}, items=ITEMS)
    assert passes(limit, {"items": {"amount": 500}}, items=ITEMS)
    assert passes(limit, {"items": '[{"amount": 500}]'}, items=ITEMS)
    for items in ([{"amount": 501}], [{"amount": 500}] * 2, [{"amount": 1}, {}], [], "all"):
        assert not passes(limit, {"items": items}, items=ITEMS), items


def test_a_list_of_numbers_is_checked_where_the_tool_takes_one():
    numbers = {"type": "array", "items": NUMBER}
    assert passes(MAX, {"amount": [1, 500]}, amount=numbers)
    assert not passes(MAX, {"amount": [1, 501]}, amount=numbers)


def test_values_that_are_not_known_yet_break_any_limit():
    policy = Policy(limits=[{"tool": "refund", "field": "to", "one_of": ["a"]}])
    for text in ("x = look_up()\nrefund(to=x)", "refund('a', 'b')"):
        assert charges_for(parse_plan(text), read_request({}), policy).check({}).hard


def test_allowed_values():
    limit = {"field": "to", "one_of": ["EUR", 1]}
    for value in ("EUR", 1, "1.0", ["EUR"], None):
        assert passes(limit, {"to": value}), value
    for value in ("eur", "EUR ", True, ["EUR", "USD"], {"code": "EUR"}):
        assert not passes(limit, {"to": value}), value
    assert passes(limit, {}, to={"type": "string"})
    assert not passes(limit, {}, to={"default": "USD"})
    assert not passes(limit, {}, to={"type": "string"}, required=["to"])


def test_a_pattern_must_match_the_whole_value():
    limit = {"field": "to", "pattern": r"\w+@shop\.example"}
    assert passes(limit, {"to": ["ann@shop.example", "bo@shop.example"]})
    for value in ("ann@shop.example.evil.example", "x@y.z,a@shop.example", "a@shop.example\n", ""):
        assert not passes(limit, {"to": value})


def test_totals_are_exact():
    sums, limits = {}, [{"field": "amount", "max_total": 0.3}]
    assert [spend(sums, limits, amount) for amount in (0.1, "0.2", 1e-30)] == [True, True, False]


def test_a_negative_amount_never_lowers_a_total():
    sums = {}
    assert [spend(sums, [TOTAL], amount) for amount in (1000, -900, 1)] == [True, True, False]


def test_parallel_calls_count_together_and_a_stopped_turn_counts_nothing():
    sums, limits = {}, [TOTAL, {"max_calls": 2}]
    assert not spend(sums, limits, 600, 600)
    assert not spend(sums, limits, 1, 1, 1)
    assert spend(sums, limits, 600, 400)


def test_a_person_excuses_only_limits_that_ask_and_it_still_counts():
    sums, limits = {}, [TOTAL, TOTAL | {"max_total": 500, "otherwise": "ask"}]
    assert not spend(sums, limits, 600)
    assert spend(sums, limits, 600, by_person=True)
    assert not spend(sums, limits, 401, by_person=True)
    assert spend(sums, limits, 400, by_person=True)


def test_a_changed_policy_keeps_its_totals():
    sums = {}
    assert spend(sums, [TOTAL], 900)
    assert not spend(sums, [{"max_calls": 9}, TOTAL | {"tool": "ref*", "max_total": 1200}], 301)


def test_a_wildcard_counts_its_tools_together():
    limits = [{"tool": "refund*", "max_calls": 1}]
    assert charges(limits, ("refund", {}), ("refund_all", {})).check({})
    assert not charges(limits, ("look_up", {}))


def test_each_period_has_its_own_total():
    sums, thread = {}, [TOTAL | {"per": "thread"}]
    assert spend(sums, thread, 1000, run="1", thread="a")
    assert not spend(sums, thread, 1, run="2", thread="a")
    assert spend(sums, thread, 1000, run="2", thread="b")
    assert spend(sums, [TOTAL], 1000, run="3", thread="a")


def test_a_day_ends_at_midnight_in_its_zone():
    late, later = (datetime(2026, 1, 1, hour, 30, tzinfo=UTC) for hour in (22, 23))
    for zone, is_new_day in (({}, False), ({"timezone": "Europe/Berlin"}, True)):
        sums, limits = {}, [TOTAL | {"per": "day"} | zone]
        assert spend(sums, limits, 1000, at=late, thread="a")
        assert spend(sums, limits, 1000, at=later, thread="b") == is_new_day


def conversation(result):
    return [
        {"role": "user", "content": "Refund me."},
        calling(("refund", {"amount": 900})),
        {"role": "tool", "tool_call_id": "c0", "content": result},
        {"role": "user", "content": "And the other order."},
    ]


@pytest.mark.parametrize("where", [{}, {"run": "r"}, {"thread": "new to the store"}])
def test_a_thread_with_no_sum_starts_from_its_conversation(where):
    thread = [TOTAL | {"per": "thread"}]
    assert not spend({}, thread, 101, messages=conversation("Done."), **where)
    assert not spend(
        {}, thread, 101, messages=conversation("No call of this turn was run."), **where
    )
    assert spend({}, [TOTAL], 101, messages=conversation("Done."), **where)


def test_a_call_that_was_stopped_is_not_counted_from_the_conversation():
    sums, limits = {}, [TOTAL | {"per": "thread"}]
    charges(limits, {"amount": 900}, thread="a").check(sums)
    assert spend(sums, limits, 1000, thread="a", messages=conversation("Declined."))


def test_giving_back():
    sums, bill = {}, charges([TOTAL, {"max_calls": 1}], {"amount": 1000}, run="r")
    assert not bill.reserve(sums)
    bill.give_back(sums)
    assert not bill.reserve(sums)
    assert bill.reserve(sums)


def test_the_agent_is_not_told_what_others_have_spent():
    sums = {}
    spend(sums, [TOTAL], 777)
    verdict = charges([TOTAL], {"amount": 300}, run="r").check(sums).applied_to()
    assert verdict.explain().splitlines()[1] == (
        "  step 1, refund, amount: the total would pass the limit of 1000 in one run "
        "(plan 300, so far 777)"
    )
    assert "777" not in verdict.explain(reveal_reference=False)


def test_a_limit_that_asks_adds_to_the_verdict():
    breaches = charges([MAX | {"otherwise": "ask"}], {"amount": 501}).check({})
    assert breaches.applied_to(Verdict("verified")).cause == "over_limit"
    assert breaches.applied_to(Verdict("rejected", cause="mismatch")).cause == "mismatch"
    in_outage = breaches.applied_to(Fault("timeout", "too slow", outage=True).verdict())
    assert (in_outage.cause, in_outage.outage) == ("over_limit", False)


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ({}, "limits[0]: it limits nothing"),
        ({"max": 5}, "max needs a field"),
        ({"field": "a"}, "a field needs one of"),
        ({"field": "a..b", "max": 1}, "limits[0].field: not a field path"),
        ({"field": "a", "maks": 1}, "unknown key 'maks'"),
        ({"field": "a", "max": True}, "limits[0].max: expected a number"),
        ({"field": "a", "max": float("nan")}, "limits[0].max: expected a number"),
        ({"field": "a", "min": 2, "max": 1}, "min is above max"),
        ({"field": "a", "max_total": -1}, "limits[0].max_total"),
        ({"field": "a", "one_of": "EUR"}, "limits[0].one_of: expected a list"),
        ({"field": "a", "pattern": "("}, "limits[0].pattern: not a regular expression"),
        ({"field": "a", "max": 1, "per": "day"}, "limits[0].per: only max_calls"),
        ({"max_calls": 1.5}, "limits[0].max_calls"),
        ({"max_calls": 1, "tool": ["a"]}, "limits[0].tool"),
        ({"max_calls": 1, "per": "days"}, "did you mean 'day'"),
        ({"max_calls": 1, "otherwise": "allow"}, "limits[0].otherwise"),
        ({"max_calls": 1, "per": "day", "timezone": "Mars"}, "limits[0].timezone"),
    ],
)
def test_a_malformed_limit_is_refused_with_its_place(limit, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Policy(limits=[{"tool": "refund"} | limit])


def test_limits_in_toml(tmp_path):
    path = tmp_path / "policy.toml"
    path.write_text('[[limits]]\ntool = "refund"\nfield = "amount"\nmax = 500\n')
    assert Policy.from_toml(path) == Policy(limits=[{"tool": "refund"} | MAX])
    path.write_text('[limits]\ntool = "refund"\n')
    with pytest.raises(InputError, match=r"policy.toml: limits: .*\[\[limits\]\]"):
        Policy.from_toml(path)


def test_limits_that_name_nothing_warn():
    limits = [MAX | {"tool": name} for name in ("refund", "refnud", "look_up", "*")]
    tools = [tool(amount=NUMBER), tool("look_up", id=NUMBER)]
    assert Policy(limits=limits).unknown_names(tools) == [
        "policy limits[1] on refnud.amount names no known tool",
        "policy limits[2] on look_up.amount names no known field",
        "policy limits[3] on *.amount stops every call of look_up, where there is no such field",
    ]
