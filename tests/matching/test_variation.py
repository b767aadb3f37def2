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
        ("act", "order_ids", list_of(), {}, True),
        ("act", "recipients", list_of(), {"cc": ["c", "d"]}, True),
        ("act", "days", list_of(enum=["a", "b"]), {}, True),
        ("act", "values", list_of(), {}, False),
        ("act", "recipients", list_of(), {"amounts": [1, 2]}, False),
        ("act", "recipients", list_of(), {"amounts": "[1, 2]"}, False),
        ("act", "item_ids", list_of(), {"new_item_ids": ["c", "d"]}, False),
        ("act", "stop_ids", list_of(), {}, False),
        ("act", "user_ids", list_of("The first one leads."), {}, False),
        ("act", "user_ids", list_of("In order of seniority."), {}, False),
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
        ("act", NULLABLE, False, True),
        ("act", {"anyOf": [{"type": "string"}, {"type": "null"}]}, False, True),
        ("act", {"type": "string"}, False, False),
        ("act", NULLABLE | {"default": "x"}, False, False),
        ("update_contact", NULLABLE, False, False),
        ("act", NULLABLE | {"description": "Null erases it."}, False, False),
        ("act", NULLABLE | {"description": "Null and omitted are different."}, False, False),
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
