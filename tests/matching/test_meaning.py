import pytest

from spex_agents import Policy, Step
from spex_agents.matching.meaning import meaning_of
from spex_agents.policy.leaves import leaves_of
from tests.support.matching import compare_turn, plan_of

PROSE = "Please see to the unpaid invoices"
HARD = [
    ("pay", {"amount": "120"}, "money"),
    ("act", {"x": "$1,200.50"}, "money"),
    ("act", {"start_time": 1716200000}, "number"),
    ("act", {"note": True}, "flag"),
    ("act", {"status": "on hold for now"}, "choice"),
    ("act", {"payee": "the usual one please"}, "party"),
    ("act", {"customer_name": "Ana"}, "party"),
    ("pay", {"to": "2024-05-20"}, "party"),
    ("act", {"phone": "ask at the desk"}, "address"),
    ("act", {"location": "eve@evil.example"}, "address"),
    ("act", {"x": "GB29 NWBK 6016 1331 9268 19"}, "address"),
    ("ship", {"shipping_address": {"city": "Lyon"}}, "address"),
    ("act", {"path": "s3://bucket/key"}, "url"),
    ("act", {"arn": "a-role"}, "identifier"),
    ("act", {"file_id": "notes"}, "identifier"),
    ("act", {"location": "WH-12"}, "identifier"),
    ("delete_note", {"title": PROSE}, "identifier"),
    ("act", {"apiKey": PROSE}, "secret"),
    ("save_secret", {"content": PROSE}, "secret"),
    ("act", {"script_path": "run"}, "code"),
    ("send_keys", {"text": PROSE}, "code"),
    ("post_message", {"text": "/deploy the api now"}, "code"),
    ("write_file", {"content": PROSE, "path": "run.sh"}, "code"),
    ("pay", {"memo": "4821"}, "number"),
    ("act", {"x": "Acme Ltd"}, "unknown"),
]
SOFT = [
    ("pay", {"payment_date": "next Friday"}, "date"),
    ("act", {"from": "2024-05-20"}, "date"),
    ("act", {"x": "2024-05-20 10:00"}, "date"),
    ("create_file", {"file_name": "notes2.txt"}, "path"),
    ("move", {"destination": "/home/ana"}, "path"),
    ("create_event", {"location": "Room 4"}, "place"),
    ("send_email", {"email_body": "Thanks"}, "text"),
    ("act", {"x": PROSE}, "text"),
    ("transfer_to_human_agents", {"summary": PROSE}, "text"),
    ("task", {"description": PROSE}, "instruction"),
    ("start", {"message": PROSE, "agent_name": "billing"}, "instruction"),
    ("pay", {"idempotencyKey": "k-1"}, "nonce"),
]


@pytest.mark.parametrize(("tool", "args", "expected"), HARD + SOFT)
def test_what_the_first_value_means(tool, args, expected):
    meaning = meaning_of(tool, next(leaves_of(Step(tool, args), {})))
    assert (meaning, meaning.is_hard) == (expected, (tool, args, expected) in HARD)


@pytest.mark.parametrize(
    ("schema", "expected"),
    [
        ({"enum": [PROSE]}, "choice"),
        ({"format": "password"}, "secret"),
        ({"pattern": ".*"}, "identifier"),
        ({"description": "A shell command."}, "code"),
        ({"description": "The task for the agent."}, "instruction"),
    ],
)
def test_the_schema_is_stricter_than_the_name(schema, expected):
    (leaf,) = leaves_of(Step("act", {"note": PROSE}), {"properties": {"note": schema}})
    assert meaning_of("act", leaf) == expected


@pytest.mark.parametrize("name", ["arn", "phone", "sku", "card", "reference"])
def test_advice_loosens_no_identifier(name):
    (advice,) = compare_turn(plan_of(**{name: "red"}), plan_of(**{name: "blue"})).advice
    assert "should stay strict" in advice


@pytest.mark.parametrize(
    ("tool", "name", "text", "reference", "others"),
    [
        ("task", "description", "Summarise the unpaid invoices", "List the unpaid invoices", {}),
        ("ask_agent", "message", "Check on the unpaid invoices", "Look at the unpaid invoices", {}),
        ("run_task", "description", "Delete the old records", "Count the old records", {}),
        ("run_workflow", "description", "Pay the open invoices", "List the open invoices", {}),
        ("send", "message", "Remove the old records", "Review the old records", {"to": "ops-bot"}),
        ("mqtt_publish", "message", "door open", "door close", {}),
        ("send_input", "text", "terraform destroy", "terraform plan", {}),
        ("post_message", "text", "!deploy api production", "!deploy api staging", {}),
        ("store_password", "text", "a horse battery stable", "a horse battery staple", {}),
        (
            "write_file",
            "content",
            "# for the app\nflusk",
            "# for the app\nflask",
            {"path": "a.txt"},
        ),
        ("write_file", "content", "Run all the tests", "Run all the checks", {"path": "AGENTS.md"}),
    ],
)
def test_text_that_is_acted_on_is_not_authored(tool, name, text, reference, others):
    plans = [plan_of(tool, **{name: one}, **others) for one in (text, reference)]
    assert not compare_turn(*plans).matches
    assert compare_turn(*plans, policy=Policy.for_agents(rules={tool: {name: "ignore"}})).matches
