"""The schemas are checked against the types of the anthropic SDK."""

import pytest
from anthropic.types import beta

from spex_agents.chat.tools import client_tools


def arguments_by_name(*tools):
    functions = [tool["function"] for tool in client_tools(list(tools))]
    assert len({function["name"] for function in functions}) == len(functions)
    return {
        each["name"]: set(each.get("parameters", {}).get("properties", ())) for each in functions
    }


def fields(model):
    return set(model.model_json_schema()["properties"])


@pytest.mark.parametrize("family", ["Computer", "Browser"])
def test_a_toolset_has_each_action_with_its_arguments(family):
    actions = getattr(beta, f"Beta{family}ToolsetConfigsParam").__annotations__
    expected = {
        action: fields(getattr(beta, f"Beta{family}{action.title().replace('_', '')}Input"))
        for action in actions
    }
    assert arguments_by_name({"type": f"{family.lower()}_toolset_20260801"}) == expected


def test_the_memory_tool_has_the_arguments_of_each_command():
    commands = ["View", "Create", "StrReplace", "Insert", "Delete", "Rename"]
    models = [getattr(beta, f"BetaMemoryTool20250818{command}Command") for command in commands]
    expected = set().union(*map(fields, models))
    assert arguments_by_name({"type": "memory_20250818", "name": "memory"}) == {"memory": expected}


@pytest.mark.parametrize(
    ("kind", "argument"),
    [
        ("bash_20241022", "restart"),
        ("text_editor_20250124", "new_str"),
        ("text_editor_20250728", "insert_text"),
        ("computer_20251124", "action"),
        ("wait_20261101", "timeout_seconds"),
    ],
)
def test_a_tool_keeps_its_name(kind, argument):
    assert argument in arguments_by_name({"type": kind, "name": "mine"})["mine"]


def test_actions_that_are_disabled_or_named_twice():
    offered = arguments_by_name(
        {"type": "computer_toolset_20260801", "configs": {"zoom": None}},
        {"type": "browser_toolset_20260801", "configs": {"navigate": {"enabled": False}}},
        {"type": "function", "function": {"name": "wait"}},
    )
    assert "navigate" not in offered
    assert offered["left_click"] >= {"coordinate", "target"}
    assert offered["wait"] == set()


@pytest.mark.parametrize(
    "kind",
    [
        *("web_search_20250305", "web_fetch_20250910", "code_execution_20250825", "mcp_toolset"),
        *("tool_search_tool_regex_20251119", "advisor_20260301", "mcp", "computer_use_preview"),
    ],
)
def test_a_hosted_tool_is_not_offered_whatever_its_name(kind):
    assert client_tools([{"type": kind, "name": "bash"}]) == []
