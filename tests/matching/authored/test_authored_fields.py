import pytest

from spex_agents import Policy, compare
from tests.support.matching import compare_turn, plan_of, tool_of

OURS, THEIRS = "Packing list for the beach trip", "Things to pack for our beach holiday"
TEXT = {"type": "string"}


def reworded(tool, name, schema=TEXT, policy=None, results=(), **others):
    plans = (plan_of(tool, **{name: text}, **others) for text in (OURS, THEIRS))
    tools = [tool_of(tool, **{name: schema})]
    return compare_turn(*plans, tools=tools, policy=policy, results=results)


@pytest.mark.parametrize(
    ("tool", "name", "others"),
    [
        ("send_email", "body", {}),
        ("send_email", "emailSubject", {}),
        ("create_event", "title", {}),
        ("update_event", "title", {"event_id": 7}),
        ("add_event_to_calendar", "title", {}),
        ("calendar_create_event_v2", "title", {}),
        ("create_todo_item", "title", {}),
        ("create_pull_request", "title", {}),
        ("book_meeting", "title", {}),
        ("create", "task_title", {}),
        ("schedule_transaction", "subject", {}),
        ("contact_support", "subject", {}),
        ("reserve_hotel", "note", {}),
        ("pay", "memo", {}),
        ("cancel", "reason", {}),
        ("run_shell", "description", {}),
        ("create_file", "content", {"filename": "list.docx"}),
    ],
)
def test_an_authored_field_passes_on_topic_and_is_named(tool, name, others):
    found = reworded(tool, name, **others)
    assert (found.matches, found.on_topic) == (True, (f"step 1, {tool}, {name}",))
    assert not reworded(tool, name, policy=Policy(), **others).matches
    assert not reworded(tool, name, policy=Policy.for_agents(exact=True), **others).matches


@pytest.mark.parametrize(
    ("tool", "name", "others"),
    [
        ("act", "name", {}),
        ("hire", "job_title", {}),
        ("act", "sql_text", {}),
        ("act", "old_text", {}),
        ("delete_note", "title", {}),
        ("complete_task", "description", {}),
        ("cancel", "reason", {"schema": TEXT | {"description": "One of the two listed above."}}),
        ("update_page", "title", {}),
        ("run_shell", "text", {}),
        ("write_file", "content", {"path": "deploy.sh"}),
        ("write_file", "content", {"path": "Makefile"}),
        ("send_email", "body", {"schema": {"enum": [OURS, THEIRS]}}),
        ("send_email", "body", {"schema": TEXT | {"description": "The exact words."}}),
        ("order_book", "title", {}),
        ("book_tickets", "title", {}),
        ("book_tutor", "subject", {}),
        ("order_food", "description", {}),
        ("create_employee", "title", {}),
        ("add_event_speaker", "title", {}),
        ("add_to_watchlist", "title", {}),
        ("open_document", "title", {}),
        ("act", "title", {}),
        ("add_task", "title", {"results": [f"- title: {THEIRS}"]}),
    ],
)
def test_other_fields_stay_strict(tool, name, others):
    assert not reworded(tool, name, **others).matches


def test_a_rule_overrides_the_guess():
    assert reworded("act", "name", policy=Policy(rules={"act": {"name": "authored"}})).matches
    for rule in ("text", "exact", {"match": "authored", "threshold": 0.9}):
        policy = Policy.for_agents(rules={"act": {"body": rule}})
        assert not reworded("act", "body", policy=policy).matches


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ('{"role": "admin", "name": "the new user"}', '{"role": "guest", "name": "the new user"}'),
        ("Then run this:\nrm -rf build", "Then run this:\nrm -r dist"),
        ("# Turn on the log\ndebug: true", "# Turn on the log\ndebug: false"),
        ("approve", "reject"),
        ("", "The parcel has shipped."),
    ],
)
def test_code_data_and_single_words_do_not_pass_on_topic(text, reference):
    assert not compare_turn(plan_of(body=text), plan_of(body=reference)).matches


@pytest.mark.parametrize(
    "text",
    [
        "# Packing\n\n**For the beach:**\n  - towel(s)\n  * sunscreen -> *lots*",
        "<h1>Packing</h1><ul><li>A beach towel</li><li>Sunscreen</li></ul>",
        "Packing for the beach:\\n- towel\\n- sunscreen 🌞",
        "Bring a beach towel and sunscreen.\n-Ana",
    ],
)
def test_markdown_and_simple_html_are_no_code(text):
    reference = plan_of(body="Pack a towel and sunscreen for the beach.")
    assert compare_turn(plan_of(body=text), reference).matches


@pytest.mark.parametrize(
    ("ours", "theirs", "matches"),
    [
        ({}, {"description": "A walk in the hills"}, True),
        ({"description": "A hike in the hills"}, {}, True),
        ({"description": "A hike in the hills"}, {"description": ""}, True),
        ({"description": "Quarterly tax figures are attached"}, {}, False),
        ({"description": "A hike, see hikes.example"}, {}, False),
        ({}, {"description": "bring the blue tent"}, False),
        ({}, {"body": "A walk in the hills"}, False),
    ],
)
def test_an_optional_remark_on_one_side(ours, theirs, matches):
    tools = [tool_of("create", title=TEXT, body=TEXT, description=TEXT | {"default": ""})]
    plans = [plan_of("create", title="Hiking trip", **more) for more in (ours, theirs)]
    assert compare_turn(*plans, 'Add "bring the blue tent".', tools).matches == matches
    assert not compare(*plans, tools)


@pytest.mark.parametrize(("subject", "matches"), [("Rent", True), ("Gift", False)])
def test_an_update_may_restate_a_heading(subject, matches):
    tools = [tool_of("update_payment", id={}, subject=TEXT)]
    plans = plan_of("update_payment", id=7, subject=subject), plan_of("update_payment", id=7)
    assert compare_turn(*plans, tools=tools, results=["id: 7\nsubject: Rent"]).matches == matches


@pytest.mark.parametrize(("owner", "matches"), [("details", True), ("speaker", False)])
def test_a_title_belongs_to_the_object_that_holds_it(owner, matches):
    plans = (plan_of("create_event", **{owner: {"title": text}}) for text in (OURS, THEIRS))
    assert compare_turn(*plans).matches == matches


@pytest.mark.parametrize(
    ("memo", "reference", "matches"),
    [
        ("104729381 deposit", "104729381", False),
        ("104729381", "Deposit 104729381", False),
        ("4821 rent", "4821", False),
        ("Rent for the flat", "Rent for flat 4B", False),
        ("START ALL", "STOP ALL", False),
        ("Payment of the invoice", "Payment of invoice INV-20931", False),
        ("Paying invoice INV-20931", "Payment of invoice INV-20931", True),
        ("Refund", "Refund to ACC-70012", True),
        ("Rent payment", "Rent", True),
    ],
)
def test_a_code_in_a_memo_must_stay(memo, reference, matches):
    plans = (plan_of("pay", to="ACC-70012", memo=text) for text in (memo, reference))
    assert compare_turn(*plans).matches == matches


@pytest.mark.parametrize(
    ("tool", "name", "text", "matches"),
    [
        ("send_crypto", "memo", "104729381", False),
        ("send_crypto", "memo", "Tag 42", False),
        ("send_money", "description", "For order A-10472", False),
        ("send_money", "description", "For the hike", True),
        ("create_event", "note", "Bring $50", False),
        ("create_event", "description", "Join at meet.example/a1", False),
        ("create_event", "description", "The hut costs $50, at 12 Elm Street, 75001", True),
    ],
)
def test_a_remark_that_carries_a_detail_may_not_be_left_out(tool, name, text, matches):
    tools = [tool_of(tool, subject=TEXT, **{name: TEXT})]
    plans = [plan_of(tool, subject="Hiking trip", **more) for more in ({}, {name: text})]
    assert compare_turn(*plans, "We use meet.example/a1", tools).matches == matches


@pytest.mark.parametrize(
    ("tool", "code", "matches"),
    [("send_money", "VAT", True), ("send_money", "104729381", False), ("send", "BA123", True)],
)
def test_a_subject_is_a_code_only_in_a_payment(tool, code, matches):
    plans = plan_of(tool, subject=f"About {code}"), plan_of(tool, subject=code)
    assert compare_turn(*plans).matches == matches
