import pytest

from spex_agents import Policy
from tests.support.matching import compare_turn, plan_of, tool_of

IBAN, GROUPED = "DE89370400440532013000", "DE89 3704 0044 0532 0130 00"
NAMES = {"anyOf": [{"type": "array", "items": {"type": "string"}}, {"type": "null"}]}


@pytest.mark.parametrize("policy", [Policy(), Policy.for_agents()])
@pytest.mark.parametrize(
    ("name", "value", "reference", "matches"),
    [
        ("iban", GROUPED, IBAN, True),
        ("recipient", GROUPED, IBAN, True),
        ("to", "ana@Example.com", "ana@example.com", True),
        ("domain", "Example.com", "example.com", True),
        ("url", "https://Example.com/a", "https://example.com/a", True),
        ("iban", GROUPED[:-1] + "1", IBAN, False),
        ("to", "Ana@example.com", "ana@example.com", False),
        ("to", "ana@\u212aey.com", "ana@key.com", False),
        ("url", "https://example.com/A", "https://example.com/a", False),
        ("password", "ana@Example.com", "ana@example.com", False),
        ("password", GROUPED, IBAN, False),
        ("filename", "Notes.md", "notes.md", False),
    ],
)
def test_other_spellings_of_an_address(name, value, reference, matches, policy):
    plans = plan_of(**{name: value}), plan_of(**{name: reference})
    assert compare_turn(*plans, policy=policy).matches == matches
    assert not compare_turn(*plans, policy=Policy(rules={"act": {name: "exact"}})).matches


@pytest.mark.parametrize(
    ("tool", "name", "matches"),
    [
        ("send_email", "cc", True),
        ("send_email", "attachments", True),
        ("create_event", "attendees", True),
        ("update_draft", "cc", False),
        ("reply_to_email", "cc", False),
        ("create_token", "allowed_ips", False),
    ],
)
def test_an_empty_list_is_none_only_on_a_new_message(tool, name, matches):
    tools = [tool_of(tool, **{name: NAMES | {"default": None}})]
    assert compare_turn(plan_of(tool, **{name: []}), plan_of(tool), tools=tools).matches == matches
