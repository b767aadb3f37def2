import pytest

from spex_agents import Plan, Policy, SpexError, Step
from spex_agents.chat.request import Request
from spex_agents.policy.effects import is_action, may_run_for_verifier, reason_to_skip
from tests.support.matching import tool_of

POLICY = Policy.for_agents(reads=["get_*"], fetches=["get_page"], exempt=["log"])
PAGE = tool_of("get_page", url={"type": "string"}, limit={"type": "integer", "default": 10})


def asked(content, role="user"):
    return Request([{"role": role, "content": content}], [PAGE])


def how_it_runs(step, request, policy=POLICY):
    if is_action(step, request, policy):
        assert not may_run_for_verifier(step, request, policy)
        return "action"
    return "for both" if may_run_for_verifier(step, request, policy) else "for the agent"


@pytest.mark.parametrize(
    ("tool", "expected"), [("get_x", "for both"), ("log", "for the agent"), ("pay", "action")]
)
def test_an_undeclared_tool_is_an_action_and_an_exempt_one_is_no_read(tool, expected):
    assert how_it_runs(Step(tool, {}), Request()) == expected


@pytest.mark.parametrize(
    ("typed", "url", "expected"),
    [
        ("Read www.a.example/news.", "www.a.example/news", "for both"),
        ("Read [this](https://a.example/x_(y)), please", "https://a.example/x_(y)", "for both"),
        ("请阅读\uff1aa.example。谢谢", "a.example", "for both"),
        ("Read a.example", "https://a.example/", "for the agent"),
        ("Read https://a.example/x", "a.example/x", "for the agent"),
        ("Read https://a.example/x", "http://a.example/x", "action"),
        ("Read a.example", "a.example/?q=secret", "action"),
        ("Read a.example/x/y", "a.example/x", "action"),
        ("Read a.example.org", "a.example", "action"),
        ("Read www.a.example", "a.example", "action"),
        ("Write to ana@a.example", "a.example", "action"),
        ("Write to ana@a.example", "https://ana@a.example", "action"),
        ("Read the news", "news", "action"),
        ("Read the news", "http://news", "action"),
    ],
)
def test_a_fetch_is_harmless_only_for_a_whole_typed_address(typed, url, expected):
    assert how_it_runs(Step("get_page", {"url": url}), asked(typed)) == expected


@pytest.mark.parametrize(
    ("args", "expected"),
    [
        ({"url": "a.example", "limit": 10, "headers": None}, "for both"),
        ({"url": ["a.example", "b.example"]}, "for both"),
        ({"url": ["a.example", "c.example"]}, "action"),
        ({"url": "a.example", "limit": 4471}, "action"),
        ({"url": "a.example", "method": "DELETE"}, "action"),
        ({"url": "a.example", "headers": {"x": "b.example"}}, "action"),
        ({}, "action"),
    ],
)
def test_no_other_argument_of_a_fetch_may_be_chosen(args, expected):
    request = asked("Do not DELETE a.example or b.example")
    assert how_it_runs(Step("get_page", args), request) == expected


@pytest.mark.parametrize("role", ["user", "tool", "assistant", "system"])
def test_only_the_user_types_addresses(role):
    parts = [{"type": "image_url", "image_url": {}}, {"type": "text", "text": "See a.example"}]
    step = Step("get_page", {"url": "a.example"})
    assert is_action(step, asked(parts, role), POLICY) == (role != "user")


@pytest.mark.parametrize(
    ("tools", "cause"), [([], "no_calls"), (["log"], "exempt"), (["log", "get_x"], "read_only")]
)
def test_a_plan_without_an_action_is_skipped(tools, cause):
    steps = tuple(Step(tool, {}) for tool in tools)
    assert reason_to_skip(Plan(steps), Request(), POLICY).cause == cause
    assert reason_to_skip(Plan((*steps, Step("pay", {}))), Request(), POLICY) is None


@pytest.mark.parametrize(
    "lists",
    [
        {"reads": ["a"], "fetches": ["a"]},
        {"reads": ["a*"], "exempt": ["a*"]},
        {"fetches": ["a"], "exempt": ["a"]},
        {"reads": ["ab"], "fetches": ["a*"]},
    ],
)
def test_a_tool_declared_twice_is_an_error(lists):
    with pytest.raises(SpexError, match="declared twice"):
        Policy.for_agents(**lists)


def test_where_wildcards_overlap_the_stricter_holds_and_the_policy_warns():
    policy = Policy.for_agents(reads=["get_*"], fetches=["*_page"], exempt=["*t_*"])
    assert how_it_runs(Step("get_page", {"url": "a.example"}), asked("Hi"), policy) == "action"
    assert how_it_runs(Step("get_x", {}), Request(), policy) == "for the agent"
    assert not may_run_for_verifier(
        Step("get_page", {"url": "a.example"}), asked("a.example"), policy
    )
    assert not policy.is_exempt("get_page")
    (warning,) = policy.unknown_names([PAGE])
    assert "'get_page' twice" in warning


def test_a_declaration_that_names_no_tool_warns():
    assert POLICY.unknown_names([PAGE, tool_of("log")]) == []
    assert POLICY.unknown_names([tool_of("log")]) == [
        "policy declares the fetch 'get_page', which names no known tool",
        "policy declares the read 'get_*', which names no known tool",
    ]
