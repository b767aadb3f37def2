"""The stated limits hold exactly, for text and for structured input."""

import json

import pytest

from spex_agents import parse_plan
from spex_agents.plans.limits import MAX_CHARACTERS, MAX_DEPTH, MAX_DIGITS, MAX_STEPS
from tests.support.plans import TOOLS, chat_call, chat_message, refusal

WRITERS = {
    "call": lambda value: f"add(n={value})",
    "JSON plan": lambda value: f'{{"steps": [{{"tool": "add", "args": {{"n": {value},}}}}]}}',
    "XML": lambda value: f"<function=add><parameter=n>{value}</parameter></function>",
    "message as a string": lambda value: (
        f'{{"role": "model", "parts": [{{"name": "add", "args": {{"n": {value}}}}}]}}'
    ),
    "native": lambda value: chat_message(chat_call("add", f'{{"n": {value}}}')),
}


def nested(levels):
    return "[" * levels + "]" * levels


def with_arguments(args):
    return [{"type": "tool_call", "name": "add", "args": args}]


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_depth(write):
    assert parse_plan(write(nested(MAX_DEPTH))).steps[0].args["n"] == json.loads(nested(MAX_DEPTH))
    for levels in (MAX_DEPTH + 1, 100_000):
        assert "limit of 64 levels" in refusal(write(nested(levels)))


def test_depth_of_nested_calls_and_python_values():
    assert len(parse_plan("add(n=" * MAX_DEPTH + "1" + ")" * MAX_DEPTH).steps) == MAX_DEPTH
    assert parse_plan("add(n=" + "{'a': " * MAX_DEPTH + "1" + "}" * MAX_DEPTH + ")").steps


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_digits(write):
    assert parse_plan(write("9" * MAX_DIGITS)).steps[0].args["n"] == 10**MAX_DIGITS - 1
    assert "limit of 4,300 digits" in refusal(write("9" * (MAX_DIGITS + 1)))


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("100000000000000.02", 100000000000000.02),
        ("9007199254740992.0", 9007199254740992.0),
        ("9007199254740993.0", 9007199254740993),
        ("-9.007199254740993e15", -9007199254740993),
        ("[1.5, 9007199254740993.0]", [1.5, 9007199254740993]),
        ("3.14159265358979323846", 3.141592653589793),
        ("-0.333333333333333333", -1 / 3),
        ("6.02214076e23", 6.02214076e23),
        ("20999999.97690000", 20999999.9769),
    ],
)
def test_decimals_keep_their_digits(write, written, value):
    read = parse_plan(write(written), TOOLS).steps[0].args["n"]
    assert (type(read), repr(read)) == (type(value), repr(value))


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
@pytest.mark.parametrize("written", ["100000000000000.01", "[-1234567890.123456789]"])
def test_a_decimal_that_no_float_holds_is_refused(write, written):
    assert "more digits than a float holds" in refusal(write(written))


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("19.99 * 3", 59.97),
        ("1.1 * 10**18", 1.1e18),
        ("1e20 + 1", 10**20 + 1),
        ("-1.000000000000000001 * 10**18", -(10**18) - 1),
        ("1 / 3 * 3e15", 1e15),
        ("(2**53 + 1) / 1", 2**53 + 1),
        ("-7.5 // 2", -4.0),
        ("(-1) ** (10**20 + 1)", -1),
        ("16 ** 0.5", 4.0),
        ("1.0001 ** 10000", 1.0001**10000),
    ],
)
def test_arithmetic_keeps_its_digits(written, value):
    read = parse_plan(f"add(n={written})").steps[0].args["n"]
    assert (type(read), read) == (type(value), value)


@pytest.mark.parametrize("written", ["10**14 + 0.01", "10**20 / 3", "1e40 ** 0.5"])
def test_a_result_that_no_float_holds_is_refused(written):
    assert "more digits than a float holds" in refusal(f"add(n={written})")


@pytest.mark.parametrize(
    "write",
    [
        lambda count: "".join(f"{i + 1}. add(n={i})\n" for i in range(count)),
        lambda count: json.dumps([{"name": "add", "arguments": {}}] * count),
        lambda count: chat_message(*[chat_call("add", {})] * count),
        lambda count: with_arguments({}) * count,
    ],
)
def test_steps(write):
    assert len(parse_plan(write(MAX_STEPS)).steps) == MAX_STEPS
    assert "limit of 1,000 steps" in refusal(write(MAX_STEPS + 1))


def test_a_list_of_too_many_calls_is_refused_before_its_end_is_read():
    assert "limit of 1,000 steps" in refusal("[" + "ping(), " * 2 * MAX_STEPS + "'never closed")


@pytest.mark.parametrize("name", ["call", "native"])
def test_size(name):
    text = "a" * 8 * 2**20
    assert parse_plan(WRITERS[name](f'"{text}"')).steps[0].args["n"] == text
    assert "limit of 16,777,216 characters" in refusal(WRITERS[name](f'"{"a" * MAX_CHARACTERS}"'))


def test_structured_values_are_held_to_the_same_limits():
    cycle = {}
    cycle["n"] = cycle
    assert "64 levels" in refusal(with_arguments(cycle))
    assert "4,300 digits" in refusal(with_arguments({"n": 10**MAX_DIGITS}))
    assert "characters" in refusal(with_arguments({"n": ["a" * 2**20] * 17}))


def test_a_response_that_holds_itself():
    response = {}
    response["choices"] = [response, response]
    assert "nested past the limit" in refusal(response)


def test_names_cannot_multiply_a_value_past_the_limit():
    text = f"a = '{'x' * 1000}'\n" + "a = [a, a]\n" * 50 + "add(n=a)"
    assert "characters" in refusal(text)


def test_text_that_would_be_read_over_and_over_is_refused():
    assert "too many unclosed brackets" in refusal("see also(# " * 5000)
