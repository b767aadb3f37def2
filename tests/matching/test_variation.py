import unicodedata

import pytest

from spex_agents import Policy, compare
from tests.support.matching import compare_turn, compare_values, plan_of, tool_of

NULLABLE = {"type": ["string", "null"]}


def list_of(description="", **items):
    return {"type": "array", "items": {"type": "string", **items}, "description": description}


@pytest.mark.parametrize(
    ("schema", "is_free"),
    [
        (list_of("Items, in any order."), True),
        (list_of("Order does not matter."), True),
        (list_of("The set of items.") | {"uniqueItems": True}, True),
        (list_of("The items.") | {"uniqueItems": True}, False),
        (list_of("A set of stops, in the order of travel.") | {"uniqueItems": True}, False),
        (list_of("They cannot be given in any order."), False),
        (list_of("The first is the owner; the others come in any order."), False),
    ],
)
def test_a_list_that_its_schema_calls_unordered(schema, is_free):
    assert compare_values(["b", "a"], ["a", "b"], schema=schema).verified == is_free
    assert not compare_values(["b", "a", "a"], ["a", "b"], schema=schema)
    assert not compare_values(["b", "a"], ["a", "b"], schema=schema, exact=True)


@pytest.mark.parametrize(
    ("tool", "name", "schema", "others", "is_free"),
    [
        ("cancel_orders", "order_ids", list_of(), {}, True),
        ("update_tickets", "ticket_ids", list_of(), {}, True),
        ("create_channel", "user_ids", list_of(), {}, True),
        ("send", "email_addresses", list_of(), {"cc_emails": ["c", "d"]}, True),
        ("act", "guest_emails", list_of(), {"place": "Paris, France", "note": "1,2"}, True),
        ("act", "participants", list_of(), {"start_time": "2025-01-02 10:00", "at": "10:00"}, True),
        ("act", "order_ids", list_of(), {}, False),
        ("transfer", "account_ids", list_of(), {}, False),
        ("send_money", "user_ids", list_of(), {}, False),
        ("transfer", "members", list_of(), {}, False),
        ("mark_duplicate", "issue_ids", list_of(), {}, False),
        ("add_edge", "node_ids", list_of(), {}, False),
        ("book_taxi", "addresses", list_of(), {}, False),
        ("quote", "currencies", list_of(enum=["a", "b"]), {}, False),
        ("act", "from_to", list_of(), {}, False),
        ("act", "members", list_of("[payer, payee]"), {}, False),
        ("act", "members", list_of("From and to"), {}, False),
        ("act", "members", list_of() | {"minItems": 2, "maxItems": 2}, {}, False),
        ("act", "recipients", list_of(), {"amount": "900,5"}, False),
        ("act", "recipients", list_of(), {"split": "70/30"}, False),
        ("act", "recipients", list_of(), {"memos": "rent, food"}, False),
        ("act", "recipients", list_of(), {"split": {"amounts": [900, 5]}}, False),
        ("act", "recipients", list_of(), {"split": '{"amounts": [900, 5]}'}, False),
        ("act", "recipients", list_of(), {"split": {"0": 900, "1": 5}}, False),
        ("act", "recipients", list_of(), {"amount_1": 900, "amount_2": 5}, False),
        ("act", "recipients", list_of(), {"payer_index": 0}, False),
        ("act", "recipients", list_of(), {"cc": ["c", "d"]}, True),
        ("act", "days", list_of(enum=["a", "b"]), {}, True),
        ("act", "values", list_of(), {}, False),
        ("act", "recipients", list_of(), {"amounts": [1, 2]}, False),
        ("act", "recipients", list_of(), {"amounts": "[1, 2]"}, False),
        ("return_items", "item_ids", list_of(), {"new_item_ids": ["c", "d"]}, False),
        ("mark", "stop_ids", list_of(), {}, False),
        ("notify", "user_ids", list_of("The first one leads."), {}, False),
        ("notify", "user_ids", list_of("In order of seniority."), {}, False),
        ("reorder_tracks", "ids", list_of(), {}, False),
    ],
)
def test_an_agent_s_list_of_names(tool, name, schema, others, is_free):
    tools = [tool_of(tool, **{name: schema})]
    plans = [plan_of(tool, **{name: items}, **others) for items in (["b", "a"], ["a", "b"])]
    assert compare_turn(*plans, tools=tools).matches == is_free
    assert not compare(*plans, tools)
    exact = Policy.for_agents(rules={tool: {name: "exact"}})
    assert not compare_turn(*plans, tools=tools, policy=exact).matches


@pytest.mark.parametrize("policy", [Policy(), Policy.for_agents()])
@pytest.mark.parametrize(("other", "is_free"), [("", False), ("In any order.", True)])
def test_a_list_called_unordered_may_still_pair_up(policy, other, is_free):
    tools = [tool_of(amounts=list_of("In any order."), payees=list_of(other))]
    plans = [plan_of(amounts=items, payees=["a", "b"]) for items in (["5", "9"], ["9", "5"])]
    assert compare(*plans, tools, policy).verified == is_free


def test_a_nested_list_pairs_up_with_an_outer_one():
    plans = (f"act(to={{'members': {ids}}}, amounts=[9, 5])" for ids in ([1, 2], [2, 1]))
    assert not compare_turn(*plans).matches


def test_an_agent_s_defaults_may_be_written_out():
    title = {"type": "string", "description": "Default is 'Weekly notes'."}
    tools = [tool_of(tags=list_of() | {"default": ["a", "b"]}, title=title)]
    plan = plan_of(tags='["b", "a"]', title="Weekly notes")
    assert compare_turn(plan, plan_of(), tools=tools).matches


def test_an_added_address_is_the_only_difference():
    (found,) = compare_turn("act(to=['b', 'a', 'c'])", "act(to=['c', 'b'])").differences
    assert (found.kind, found.field, found.value) == ("extra_field", "to[1]", "a")


@pytest.mark.parametrize(
    ("tool", "schema", "by_default", "for_agents"),
    [
        ("update", NULLABLE | {"description": "Null or omitted keeps it."}, True, True),
        ("act", NULLABLE | {"description": "Omit it or pass null for all."}, True, True),
        ("act", NULLABLE | {"description": "`null` is the same as omitting it."}, True, True),
        ("act", NULLABLE | {"description": "Null or omitted: x.", "default": "x"}, True, True),
        ("create_card", NULLABLE, False, True),
        ("mail_send", {"anyOf": [{"type": "string"}, {"type": "null"}]}, False, True),
        ("create_card", {"type": "string"}, False, False),
        ("create_card", NULLABLE | {"default": "x"}, False, False),
        ("create_card", NULLABLE | {"description": "Null means no limit."}, False, False),
        ("create_card", NULLABLE | {"description": "Normally 3600."}, False, False),
        ("create_card", NULLABLE | {"description": "Null for never.", "default": None}, True, True),
        ("act", NULLABLE, False, False),
        ("save_card", NULLABLE, False, False),
        ("limit_order", NULLABLE, False, False),
        ("create_or_replace", NULLABLE, False, False),
        (
            "update",
            NULLABLE | {"description": "Null clears it. Omit it to keep it.", "default": None},
            False,
            False,
        ),
        ("update_contact", NULLABLE, False, False),
        ("create", NULLABLE | {"description": "Null erases it."}, False, False),
        ("create", NULLABLE | {"description": "Null and omitted are different."}, False, False),
        ("act", NULLABLE | {"description": "Omit to keep, or null to erase."}, False, False),
        ("act", NULLABLE | {"description": "Kept if omitted, or null to erase."}, False, False),
    ],
)
def test_null_against_omitted(tool, schema, by_default, for_agents):
    plans, tools = (plan_of(tool, x=None), plan_of(tool)), [tool_of(tool, x=schema)]
    assert compare(*plans, tools).verified == by_default
    assert compare_turn(*plans, tools=tools).matches == for_agents
    assert not compare_turn(plan_of(tool, x="y"), plans[0], tools=tools).matches
    assert not compare_turn(*plans, tools=[tool_of(tool, required=["x"], x=schema)]).matches


@pytest.mark.parametrize(("tool", "matches"), [("send", True), ("update_draft", False)])
def test_an_empty_list_where_null_means_none(tool, matches):
    copies = {"type": ["array", "null"], "default": None, "description": "If null, no copies."}
    found = compare_turn(plan_of(tool, cc=[]), plan_of(tool), tools=[tool_of(tool, cc=copies)])
    assert found.matches == matches


@pytest.mark.parametrize(("nothing", "matches"), [("hosts", True), ("restriction", False)])
def test_an_empty_list_where_null_may_mean_everything(nothing, matches):
    hosts = {"type": ["array", "null"], "default": None, "description": f"If null, no {nothing}."}
    plans = plan_of("create_key", hosts=[]), plan_of("create_key")
    assert compare_turn(*plans, tools=[tool_of("create_key", hosts=hosts)]).matches == matches


@pytest.mark.parametrize(
    ("text", "name", "matches"),
    [
        ("Málaga", "city", True),
        ("a table at the café by the sea", "wish", True),
        ("서울", "city", True),
        ("Málaga", "password", False),
        ("café.txt", "value", False),
    ],
)
def test_decomposed_accents_match_in_words_only(text, name, matches):
    assert compare_values(unicodedata.normalize("NFD", text), text, name).verified == matches


@pytest.mark.parametrize(
    ("name", "url", "reference", "matches"),
    [
        ("url", "https://a.example/x", "a.example/x", True),
        ("link", "a.example", "http://a.example/", True),
        ("url", "http://a.example", "https://a.example", False),
        ("url", "https://a.example/x/", "a.example/x", False),
        ("url", "https://a.example/X", "a.example/x", False),
        ("url", "https://www.a.example", "a.example", False),
        ("url", "ftp://a.example", "a.example", False),
        ("path", "https://notes.md", "notes.md", False),
    ],
)
def test_a_url_with_or_without_its_scheme(name, url, reference, matches):
    plans = plan_of(**{name: url}), plan_of(**{name: reference})
    assert compare_turn(*plans).matches == matches
    assert not compare(*plans)
