from typing import Literal

import pytest
from pydantic import BaseModel, create_model

from spex_agents import Policy, compare, parse_plan
from tests.support.matching import compare_values, plan_of, tool_of


@pytest.mark.parametrize(
    ("value", "reference"),
    [
        (4.35 * 100, 435),
        (1.1 - 1.0, 0.1),
        (-0.0, 0),
        (1e20, 10**20),
        ("25th of Dec 2020", "2020/12/25"),
        ("25/12/2020", "12/25/2020"),
        ("2024-05-20T12:00:00+02:00", "2024-05-20 10:00Z"),
        ("3 PM", "15:00"),
        ("12 a.m.", "00:00"),
        ("ÉVORA", "Évora"),
        ("LeBron", "Lebron"),
        ("15:00:00", "3 pm"),
        ("O’Hare", "O'Hare"),
    ],
)
def test_same_value(value, reference):
    assert compare_values(value, reference).score == 1


@pytest.mark.parametrize(
    ("value", "reference"),
    [
        (21_000_000.00000001, 21_000_000),
        (10_000_000_000_000.01, 10_000_000_000_000.02),
        (1e-300, 0),
        (10**400, 10**400 + 1),
        (False, 0),
        (None, "None"),
        ("5", 5),
        ("1.50", "1.5"),
        ("03/04/2024", "2024-03-04"),
        ("2024-05-20T10:00:00", "2024-05-20T10:00:00Z"),
        ("2024-05-20T10:00:00.0000001Z", "2024-05-20T10:00:00.0000002Z"),
        ("10:30", "10:30 am"),
        ("2024-02-30", "2024-03-01"),
        ("Mb", "MB"),
        ("5 Mb", "5 MB"),
        ("xKcdQwErTy", "xkcdqwerty"),
        ("\N{KELVIN SIGN}elvin", "kelvin"),
        ("Maße", "Masse"),
        ("pay\u200bee", "payee"),
        ("rm -r Data", "rm -r data"),
        ("ana\t\tsmith", "ana\tsmith"),
        ("the name is like 'Open'", "the name is like 'open'"),
        ("if a:\n    b\nc", "if a:\n    b\n    c"),
        ("select name from Users", "select name from users"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_other_value(value, reference):
    assert compare_values(value, reference).score == 0


@pytest.mark.parametrize(
    ("name", "schema"),
    [
        ("password", None),
        ("userIDs", None),
        ("to_addresses", None),
        ("value", {"enum": ["Open", "open"]}),
        ("value", {"anyOf": [{"enum": ["Open"]}, {"type": "integer"}]}),
        ("value", {"type": "string", "format": "hostname"}),
        ("value", {"type": "string", "description": "Case-sensitive."}),
    ],
)
def test_case_counts_where_the_tool_suggests_it(name, schema):
    assert compare_values("Open", "open")
    assert not compare_values("Open", "open", name, schema)
    assert not compare_values(["Open"], ["open"], name, schema)


@pytest.mark.parametrize("tool", ["run_shell", "writeFile"])
def test_all_text_of_a_code_tool_is_exact(tool):
    assert not compare(plan_of(tool, input="make Clean"), plan_of(tool, input="make clean"))


def test_a_unit_may_be_spelt_out_only_where_a_unit_is_asked_for():
    assert compare_values("Kilometres", "km", name="from_unit")
    assert not compare_values("meters", "mi", name="from_unit")
    assert not compare_values("Miles", "mile", name="payee")


def test_a_date_is_a_date_whatever_it_is_of():
    assert compare_values("May 1, 2024", "2024-05-01", name="statement_date")


class Card(BaseModel):
    kind: Literal["card"]
    tier: Literal["Gold", "gold"]
    note: str = ""
    instalments: int = 1


class Bank(BaseModel):
    kind: Literal["bank"]
    note: str = ""


class Cheque(BaseModel):
    note: str


def test_a_union_is_read_by_the_member_that_fits():
    def same(union, **change):
        parameters = create_model("Act", by=(union, ...)).model_json_schema()
        card = {"kind": "card", "tier": "gold", "note": "rent"}
        tools = [{"name": "act", "parameters": parameters}]
        return compare(plan_of(by=card | change), plan_of(by=card), tools).verified

    assert same(Card | Bank | str, note="Rent", instalments=1)
    assert not same(Card | Bank | str, tier="Gold")
    assert not same(Card | Cheque, tier="Gold")


@pytest.mark.parametrize(
    ("text", "value", "declared", "verified"),
    [
        ("5", 5, {"type": ["integer", "null"]}, True),
        ("2.5", 2.5, {"anyOf": [{"type": "number"}, {"type": "null"}]}, True),
        ("2.5", 2.5, {"anyOf": [{"type": "integer"}, {"type": "number"}]}, True),
        ("True", True, {"type": "boolean"}, True),
        ('{"a": 1}', {"a": 1}, {"type": "object"}, True),
        ('{"a": 9, "a": 1}', {"a": 1}, {"type": "object"}, False),
        ("1.000000000000000001", 1, {"type": "number"}, False),
        ("[100000000000000.01]", [100000000000000.02], {"type": "array"}, False),
        ("1,000", 1000, {"type": "integer"}, False),
        ("5", 5, {"type": ["integer", "string"]}, False),
    ],
)
def test_text_is_coerced_as_the_tool_would(text, value, declared, verified):
    assert compare_values(text, value, schema=declared).verified == verified


@pytest.mark.parametrize(
    ("json_type", "description", "value", "is_default"),
    [
        ("string", "Unit. Default is 'metric'.", "metric", True),
        ("string", "Unit (defaults to square meters if not specified).", "square meters", True),
        ("integer", "Limit. Default: 0, which means no limit.", 0, True),
        ("number", "Distance in miles. Default is 2.5 miles.", 2.5, True),
        ("number", "Rate. Default is 2.5.", 2, False),
        ("boolean", "By default this is set to false.", False, True),
        ("array", "Tags. Default is an empty list.", [], True),
        ("array", "Tags. Default is ['new', 'open'].", ["new", "open"], True),
        ("string", "Sort order, with asc as the default.", "asc", True),
        ("number", "Limit. Default is 0 for sandbox accounts.", 0, False),
        ("integer", "Dose. Default is 500 (250 for children).", 500, False),
        ("integer", "Fee in cents. Default is 5 (dollars).", 5, False),
        ("integer", "Limit. Default is 0 (no limit).", 0, True),
        ("boolean", "Does not default to true.", True, False),
        ("number", "Speed. Default is 5 m/s.", 5, True),
        ("number", "Speed in km/h. Default is 5 m/s.", 5, False),
        ("number", "Fee. Default is 5 percent.", 5, False),
        ("integer", "Wait in seconds. Default is 1 hour.", 1, False),
        ("integer", "Default is 5 for guests, 50 for members.", 5, False),
        ("integer", "Default is 5. Members get 50 unless they opt out.", 5, False),
        ("integer", "Default is 1,000.", 1, False),
        ("string", "Default is the current year.", "the current year", False),
        ("string", "Default is none.", "none", False),
        ("string", "Replaces the default account.", "account", False),
        ("integer", "The default is not 5.", 5, False),
    ],
)
def test_default_stated_in_a_description(json_type, description, value, is_default):
    tools = [tool_of(value={"type": json_type, "description": description})]
    assert compare(plan_of(value=value), plan_of(), tools).verified == is_default


def test_an_exact_policy_takes_only_declared_defaults():
    tools = [tool_of(n={"default": 1}, m={"type": "integer", "description": "Default is 1."})]
    assert compare(plan_of(n=1), plan_of(), tools, Policy(exact=True))
    assert not compare(plan_of(m=1), plan_of(), tools, Policy(exact=True))


def test_the_defaults_of_a_recursive_schema_end():
    members = {key: {"$ref": "#", "default": {}} for key in "abcdefgh"}
    assert not compare(plan_of(n=1), plan_of(n=2), [tool_of(**members)])


def test_a_required_argument_has_no_default():
    tools = [tool_of(required=["n"], n={"type": "integer", "default": 1})]
    assert not compare(plan_of(n=1), plan_of(), tools)


def test_defaults_inside_a_referenced_schema():
    tool = tool_of(payee={"$ref": "#/$defs/Payee"})
    payee = {"properties": {"fast": {"default": False}, "next": {"$ref": "#/$defs/Payee"}}}
    tool["function"]["parameters"]["$defs"] = {"Payee": payee}
    assert compare(plan_of(payee={"fast": False}), plan_of(payee={}), [tool])
    assert not compare(plan_of(payee={"fast": True}), plan_of(payee={}), [tool])


@pytest.mark.parametrize(
    "schema", [True, {"$ref": "#/properties/value"}, {"type": 5, "anyOf": 3}, {"properties": []}]
)
def test_a_malformed_schema_changes_nothing(schema):
    assert compare_values({"a": 1}, {"a": 1.0}, schema=schema)
    assert not compare_values({"a": 1}, {"a": 2}, schema=schema)


def test_the_schema_names_positional_arguments_of_a_parsed_plan():
    tools = [tool_of(n={"type": "integer"}, m={"type": "integer"})]
    assert compare(parse_plan("1. act(1, 2)"), plan_of(m=2, n=1), tools)
    assert not compare(parse_plan("1. act(2, 1)"), plan_of(m=2, n=1), tools)
