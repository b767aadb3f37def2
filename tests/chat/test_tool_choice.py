import pytest

from spex_agents.chat.tool_choice import read_tool_choice

NESTED = {"type": "function", "function": {"name": "pay"}}
FLAT = {"type": "function", "name": "pay"}
SPELLINGS = {
    ("auto", None): [
        *("auto", "AUTO", {"type": "auto"}, {"auto": {}}, None, False, 7, {}, {"type": []}),
        {"type": "web_search_preview"},
        {"type": "mcp", "server_label": "bank", "name": "pay"},
    ],
    ("none", None): ["none", {"type": "none"}, {"mode": "NONE"}],
    ("required", None): [
        *("required", "any", True, {"any": {}}, {"type": "required"}),
        {"type": "any", "disable_parallel_tool_use": True},
        {"functionCallingConfig": {"mode": "ANY"}},
    ],
    ("required", ("pay",)): [
        *("pay", ["pay"], NESTED, FLAT, {"name": "pay"}, {"tool": {"name": "pay"}}),
        {"type": "custom", "custom": {"name": "pay"}},
        {"type": "custom", "name": "pay"},
        {"type": "tool", "name": "pay"},
        {"type": "tool", "toolName": "pay"},
        {"function_calling_config": {"mode": "ANY", "allowed_function_names": ["pay"]}},
    ],
    ("auto", ("pay",)): [
        {"type": "allowed_tools", "allowed_tools": {"mode": "auto", "tools": [NESTED]}},
        {"type": "allowed_tools", "mode": "auto", "tools": [FLAT, {"type": "image_generation"}]},
    ],
}


@pytest.mark.parametrize(
    ("choice", "meaning"), [(each, meaning) for meaning in SPELLINGS for each in SPELLINGS[meaning]]
)
def test_each_spelling_is_read(choice, meaning):
    assert read_tool_choice(choice) == meaning
