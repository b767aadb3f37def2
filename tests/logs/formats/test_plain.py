import pytest

from spex_agents.chat.request import Request
from spex_agents.records.record import Record
from tests.support.reading import PAY, TOOL, USER, read_file


def test_every_field_is_read(read):
    fields = {"messages": [USER], "tools": [TOOL], "tool_choice": "required", "label": "right"}
    request = Request([USER], [TOOL], {"tool_choice": "required"})
    assert read({"id": "a", "plan": PAY, "references": [PAY], **fields}) == [
        Record("a", "log.jsonl:1", PAY, request, (PAY,), "right")
    ]


def test_only_the_plan_is_required(read):
    records = read({"plan": ""}, {"id": 0, "plan": PAY, "references": None, "tools": None})
    assert records == [Record("log.jsonl:1", "log.jsonl:1", ""), Record("0", "log.jsonl:2", PAY)]


@pytest.mark.parametrize(
    ("numeral", "value"),
    [
        ("100000000000000.01", "100000000000000.01"),
        ("1.0000000000000001e14", "1.0000000000000001e14"),
        ("9007199254740993.0", 9007199254740993),
        ("3.14159265358979323846", 3.141592653589793),
    ],
)
def test_no_digit_of_an_amount_is_lost(tmp_path, numeral, value):
    (record,) = read_file(tmp_path / "log.jsonl", f'{{"plan": {{"amount": {numeral}}}}}')
    assert record.plan == {"amount": value}


def test_a_users_own_fields_are_ignored(read):
    own = {"model": "m", "tool": "pay", "message": "hello", "status": "verified"}
    assert read({"id": "a", "plan": PAY, **own}) == [Record("a", "log.jsonl:1", PAY)]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"reference": PAY}, "unknown field 'reference': did you mean \"references\"?"),
        ({"Refrences": [PAY]}, 'did you mean "references"?'),
        ({"refs": [PAY], "references": []}, 'did you mean "references"?'),
        ({"tool": [TOOL]}, 'did you mean "tools"?'),
        ({"plan": None, "plans": [PAY], "references": [PAY]}, 'did you mean "plan"?'),
        ({"plan": None}, 'the record has no "plan"'),
        ({"plan": 5}, '"plan" must be text, an object or a list, not 5'),
        ({"references": PAY}, '"references" must be a list'),
        ({"messages": 5, "references": [PAY]}, '"messages" must be a list or text'),
        ({"tools": [{"description": "x"}]}, "tools[0]: a tool definition needs a name"),
        ({"label": True}, '"label" must be text'),
        ({"messages": [{"role": "boss"}]}, "messages[0]: unknown role or type 'boss'"),
    ],
)
def test_a_mistake_is_an_error_that_keeps_the_id(read, fields, cause):
    (bad,) = read({"id": "a", "plan": PAY, **fields})
    assert bad.id == "a"
    assert cause in bad.cause


def test_unreadable_messages_do_not_stop_an_offline_comparison(read):
    (record,) = read({"plan": PAY, "references": [PAY], "messages": [USER, {"role": "boss"}]})
    assert record.references == (PAY,)
    assert record.request.messages == []


def test_a_value_of_the_wrong_type_is_an_error_and_no_crash(read_damaged):
    assert read_damaged({"id": 1, "plan": PAY, "messages": [USER], "tools": [TOOL], "label": "x"})
