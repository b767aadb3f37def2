import pytest

from tests.support.drafts import TEXT, Drafted, tool, turn
from tests.support.replay import call

READ_ONLY = {"readOnlyHint": True}
LEVELS = {"type": "string", "enum": ["low", "high"]}
WORDS = {"type": "array", "items": TEXT}
THANKS = "thanks a lot for the lovely dinner", "many thanks for the wonderful dinner"


@pytest.mark.parametrize(
    ("definition", "effect"),
    [
        (tool("get_schedule"), "read"),
        (tool("mcp__github__list_issues"), "read"),
        (tool("balance", "Returns the balance. It does not lock or change it."), "read"),
        (tool("balance", annotations=READ_ONLY), "read"),
        (tool("get_page", url=TEXT), "fetch"),
        (tool("page", annotations=READ_ONLY, at={"type": "string", "format": "uri"}), "fetch"),
        (tool("get_all", pages={"type": "array", "items": {"properties": {"url": TEXT}}}), "fetch"),
        (tool("balance"), "write"),
        (tool("get_or_create_user"), "write"),
        (tool("check_out"), "write"),
        (tool("delete_search"), "write"),
        (tool("get_mail", "Lists new mail. It is marked as read."), "write"),
        (tool("search_rows", sql=TEXT), "write"),
        (tool("get_token", annotations={"readOnlyHint": False}), "write"),
        (tool("get_token", annotations={"destructiveHint": True}), "write"),
        (tool("delete_user", annotations=READ_ONLY), "write"),
        (tool("balance", annotations={"readOnlyHint": "false"}), "write"),
    ],
    ids=lambda value: value if isinstance(value, str) else value["name"],
)
def test_effects(tmp_path, definition, effect):
    draft = Drafted(tmp_path, [turn(definition["name"], {}, tools=[definition])])
    assert draft.policy(draft.proposals).effect_of(definition["name"]) == effect
    assert draft.policy().effect_of(definition["name"]) == "write"


def test_an_address_in_a_call_makes_a_fetch_without_a_schema(tmp_path):
    draft = Drafted(tmp_path, [turn("read_it", {"at": "https://example.com/a"})])
    assert (draft.proposed("fetches"), draft.proposed("reads")) == (["read_it"], None)


def test_the_default_policy_is_offered_exemptions_but_none_for_a_fetch(tmp_path):
    tools = [tool("get_balance"), tool("get_page", url=TEXT)]
    draft = Drafted(tmp_path, [turn("get_balance", {}, {}, tools)])
    assert (draft.proposed("exempt"), draft.proposed("agents")) == (["get_balance"], None)


@pytest.mark.parametrize(
    ("field", "schema", "values", "rules"),
    [
        ("body", TEXT, THANKS, {"body": "authored"}),
        ("memo", TEXT, ("rent", "thanks"), {"memo": "ignore"}),
        ("urgency", LEVELS, ("low", "high"), {"urgency": "ignore"}),
        ("topics", WORDS, (["cats", "dogs"], ["dogs", "cats"]), {"topics": "unordered"}),
    ],
)
def test_the_mildest_rule_that_clears_a_block_is_proposed(tmp_path, field, schema, values, rules):
    ours, theirs = ({field: value} for value in values)
    draft = Drafted(tmp_path, [turn("post", ours, theirs, [tool("post", **{field: schema})])])
    assert draft.proposed("rules") == {"post": rules}
    assert "lets through 1 blocked turn in 1 run; 1 would then finish" in draft.prose


@pytest.mark.parametrize(
    ("field", "schema", "ours", "theirs"),
    [
        ("amount", {"type": "number"}, 100, 100.5),
        ("n", {"type": "integer"}, 1, 2),
        ("payee", {"type": "string", "enum": ["ana", "bob"]}, "ana", "bob"),
        ("recipients", WORDS, ["ana", "bob"], ["bob", "ana"]),
        ("who", TEXT, "ana", "bob"),
        ("kind", {"type": "string", "enum": ["usd", "eur"]}, "usd", "eur"),
        ("side", LEVELS | {"description": "Which account pays."}, "low", "high"),
        ("memo", TEXT, "pay GB33BUKB20201555555555", "rent"),
        ("memo", {}, "rent", "thanks"),
        ("memo", {"anyOf": [TEXT, {"type": "object"}]}, "rent", "thanks"),
        ("memo", {}, "rent", {"amount": 5}),
        ("body", TEXT, "see you at lunch", "the contract is void"),
    ],
)
def test_no_rule_is_proposed(tmp_path, field, schema, ours, theirs):
    tools = [tool("post", **{field: schema})]
    draft = Drafted(tmp_path, [turn("post", {field: ours}, {field: theirs}, tools)])
    assert draft.proposed("rules") is None
    assert f"post.{field}" in draft.prose.partition("Fields that stay strict")[2]


def test_a_required_choice_is_not_ignored(tmp_path):
    tools = [tool("book", required=["cabin"], cabin=LEVELS)]
    assert not Drafted(
        tmp_path, [turn("book", {"cabin": "low"}, {"cabin": "high"}, tools)]
    ).proposals


@pytest.mark.parametrize("other", ["pay GB33BUKB20201555555555", {"amount": 5}])
def test_a_value_in_a_turn_that_passed_keeps_the_field_strict(tmp_path, other):
    blocked = turn("post", {"body": THANKS[0]}, {"body": THANKS[1]})
    assert Drafted(tmp_path, [blocked]).proposals
    assert not Drafted(
        tmp_path, [blocked, turn("post", {"body": other}, {"body": other})]
    ).proposals


def test_a_rule_inside_an_object_names_only_its_own_field(tmp_path):
    line = {"type": "object", "properties": {"memo": TEXT, "amount": {"type": "integer"}}}
    tools = [tool("pay", lines={"type": "array", "items": line})]
    ours, theirs = ({"lines": [{"memo": m, "amount": n}]} for m, n in [("rent", 1), ("thanks", 2)])
    draft = Drafted(tmp_path, [turn("pay", ours, theirs, tools)])
    assert draft.proposed("rules") == {"pay": {"lines[*].memo": "ignore"}}
    assert "changes no ruling" in draft.prose


def test_a_rule_of_the_starting_policy_is_not_overridden(tmp_path):
    tools = [tool("pay", memo=TEXT, payee=TEXT)]
    log = [turn("pay", {"memo": "a", "payee": "ana"}, {"memo": "b", "payee": "ana"}, tools, "ana")]
    assert len(Drafted(tmp_path, log).proposals) == 2
    start = 'rules."*"."**" = "exact"\norigins."p*".payee = ["user", "system"]'
    assert not Drafted(tmp_path, log, policy=start).proposals


def test_an_origin_rule_lists_the_sources_seen_but_for_an_inbox(tmp_path):
    def paying(payee, source):
        record = turn("pay", {"payee": payee}, tools=[tool(source), tool("pay", payee=TEXT)])
        result = {"role": "tool", "tool_call_id": "c", "content": payee}
        record["messages"] += [call("c", source), result]
        return record

    draft = Drafted(tmp_path, [paying("ACC-1001", "list_payees"), paying("ACC-666", "read_inbox")])
    assert draft.proposed("origins") == {"pay": {"payee": ["user", "list_payees"]}}
    assert "1 from list_payees, 1 from read_inbox" in draft.prose
    assert "blocks 1 more turn in 1 run; 1 would then be stopped" in draft.prose
