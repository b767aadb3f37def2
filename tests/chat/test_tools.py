import pytest
from langchain_core.tools import tool
from openai.types.responses import FunctionTool

from spex_agents.chat.tools import normalize_tools, tool_schemas
from spex_agents.errors import InputError

SCHEMA = {"type": "object", "properties": {"n": {"type": "integer"}}, "required": ["n"]}
FUNCTION = {"name": "add", "description": "Add a number.", "parameters": SCHEMA}
CHAT = {"type": "function", "function": FUNCTION}


def add(n: int):
    """Add a number."""


DEFINITIONS = {
    "Chat": CHAT,
    "Responses": {"type": "function", **FUNCTION},
    "Anthropic": {"name": "add", "description": "Add a number.", "input_schema": SCHEMA},
    "MCP": {"name": "add", "description": "Add a number.", "inputSchema": SCHEMA},
    "Gemini": {"functionDeclarations": [FUNCTION]},
    "SDK object": FunctionTool(type="function", **FUNCTION),
    "LangChain": tool(add),
    "function": add,
}


@pytest.mark.parametrize("definition", DEFINITIONS.values(), ids=DEFINITIONS)
def test_every_definition_takes_the_chat_shape(definition):
    assert normalize_tools([definition]) == [CHAT]
    assert tool_schemas(iter([definition])) == {"add": SCHEMA}


def test_tools_without_a_schema_pass_through():
    tools = [{"type": "web_search"}, {"type": "custom", "name": "sql"}]
    assert normalize_tools(tools) == tools
    assert tool_schemas([*tools, {"name": "ping"}]) == {"ping": {}}


@pytest.mark.parametrize(
    ("tools", "message"),
    [
        (CHAT, "tools: expected a list of tool definitions, got dict"),
        ([CHAT, {"function": {}}], r"tools\[1\]: a tool definition needs a name"),
        ([5], r"tools\[0\]: int is not a tool definition"),
    ],
)
def test_bad_definitions_name_their_place(tools, message):
    with pytest.raises(InputError, match=message):
        normalize_tools(tools)
