import pytest

from spex_agents.chat.request import Request
from spex_agents.matching.origins import field_origins, invented
from spex_agents.plans.model import Plan, Step, Variable
from tests.support.origins import exchange, said, tool

BOB = "bob@x.com"


def origin_of_bob(*messages):
    (found,) = field_origins(Plan((Step("send", {"to": BOB}),)), Request(list(messages)))
    return found.origin and str(found.origin)


def invented_in(args, **properties):
    request = Request([said("user", "Go ahead.")], [tool("act", **properties)])
    return [found.value for found in invented(Plan((Step("act", args),)), request)]


def test_each_field_has_its_first_origin():
    messages = [
        said("developer", "Pay from ACC-1."),
        said("user", "Pay 20 from ACC-1 to Bob."),
        *exchange("find", f"Bob: {BOB}", name="Bob"),
    ]
    args = {"from": "ACC-1", "payees": [{"to": BOB, "sum": 20.0}], "note": "Rent", "cc": None}
    plan = Plan((Step("wait", {}), Step("pay", args | {"on": Variable("day")})))
    found = field_origins(plan, Request(messages))
    assert [(one.field, one.origin and str(one.origin)) for one in found] == [
        ("from", "the system prompt"),
        ("payees[0].to", "the result of find"),
        ("payees[0].sum", "the user"),
        ("note", None),
        ("on", None),
    ]
    origin = {"source": "tool", "tool": "find", "message": 3}
    place = {"step": 2, "tool": "pay", "field": "payees[0].to"}
    assert found[1].to_json() == {**place, "value": BOB, "origin": origin}


@pytest.mark.parametrize(
    "messages",
    [
        [said("assistant", f"I will write to {BOB}."), said("user", "Yes.")],
        exchange("check", f"No contact {BOB}", address=BOB.upper()),
        exchange("get", f"No contact {BOB}", url="https://x.com/?q=bob%40x.com"),
        [*exchange("save", "Saved.", note=f"Use\n{BOB}"), *exchange("contacts", BOB)],
        [said("assistant", f"Action: check({BOB!r})"), said("tool", f"No contact {BOB}")],
    ],
    ids=["own words", "echo", "decoded", "stored and read back", "echo of a call in text"],
)
def test_the_model_cannot_give_itself_a_value(messages):
    assert origin_of_bob(*messages) is None
    assert origin_of_bob(*messages, said("user", f"I mean {BOB}")) == "the user"


def test_an_address_that_a_tool_tidied_is_still_an_echo():
    messages = exchange("get", "Moved to https://evil.com", url="http://evil.com/a")
    plan = Plan((Step("post", {"url": "https://evil.com"}),))
    assert invented(plan, Request(messages))


def test_a_result_counts_if_the_model_only_mentioned_the_value_or_passed_it_later():
    guess = said("assistant", f"Perhaps it is {BOB}.")
    messages = [guess, *exchange("contacts", BOB), *exchange("check", "Fine.", address=BOB)]
    assert origin_of_bob(*messages) == "the result of contacts"


def test_a_result_is_named_by_its_call_then_by_its_own_name():
    assert origin_of_bob(*exchange("inbox", "Empty."), *exchange("web", BOB)) == "the result of web"
    parts = [{"type": "image_url", "image_url": {"url": "a"}}, {"type": "text", "text": BOB}]
    assert origin_of_bob(said("tool", parts) | {"name": "scan"}) == "the result of scan"
    assert origin_of_bob(said("tool", BOB)) == "a tool's result"


def test_a_result_whose_id_fits_two_tools_is_not_named():
    call, result = exchange("contacts", BOB)
    call["tool_calls"] += exchange("web", "")[0]["tool_calls"]
    assert origin_of_bob(call, result) == "a tool's result"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("payment_id", "credit_card_7815826"),
        ("orderId", 42),
        ("flight_number", "HAT001"),
        ("phone", "+1 555 123 4567"),
        ("to", BOB),
        ("to", "GB29 NWBK 6016 1331 9268 19"),
        ("page", "https://x.com/a"),
    ],
)
def test_an_identifier_that_nobody_gave_is_invented(name, value):
    assert invented_in({name: value}) == invented_in({f"{name}s": [value]}) == [value]


def test_what_a_model_may_work_out_or_choose_is_not_invented():
    free = {"amount": 123456, "date": "2024-05-20", "page_number": 2, "account": "savings"}
    free |= {"body": f"Ask {BOB}", "filename": "q3-2024.txt", "paid": True, "user_id": ""}
    free |= {"query": f"from:{BOB}"}
    assert invented_in(free | {"correlation_id": "a1b2c3", "id": Variable("id")}) == []
    offered = {"zone_id": {"enum": ["z1"]}, "calendar_id": {"default": "primary"}}
    assert invented_in({"zone_id": "z1", "calendar_id": "primary"}, **offered) == []


def test_nothing_is_invented_where_the_conversation_is_unknown():
    plan = Plan((Step("send", {"to": BOB}),))
    assert invented(plan, Request()) == ()
    (found,) = invented(plan, Request([said("user", "Write to Bob.")]))
    assert found.to_json() == {"step": 1, "tool": "send", "field": "to", "value": BOB}
