"""An adapter refuses to enforce once a framework has renamed something that it relies on."""

import ast
import re
from functools import partial
from pathlib import Path

import agents
import pytest

from spex_agents.errors import InputError
from spex_agents.gate import Gate
from spex_agents.gate.internals import require_internals
from spex_agents.langchain import SpexCallback, SpexMiddleware
from spex_agents.langchain import _compat as langchain_compat
from spex_agents.openai_agents import _compat as sdk_compat
from spex_agents.openai_agents import guard
from spex_agents.pydantic_ai import SpexCapability
from spex_agents.pydantic_ai import _compat as pydantic_compat
from spex_agents.pydantic_ai._call_hooks import RunGuard
from tests.support.payments import Bank

guarded = partial(guard, agents.Agent("payer"))
PYDANTIC = pydantic_compat.INTERNALS | pydantic_compat.OPENAI_INTERNALS
RENAMED = [
    (SpexCapability, "pydantic_ai.capabilities.AbstractCapability.prepare_model_request"),
    (SpexCapability, "pydantic_ai.models.openai.OpenAIChatModel._missing_finish_reason"),
    (guarded, "agents.RunState._find_nested_approval_state"),
    (SpexMiddleware, "langgraph._internal._constants.CONFIG_KEY_READ_STATE"),
    (SpexCallback, "langchain_core.callbacks.manager._ahandle_event_for_handler"),
]


@pytest.mark.parametrize(("make", "path"), RENAMED, ids=[path for _, path in RENAMED])
def test_an_adapter_refuses_to_enforce_and_a_shadow_warns(make, path, monkeypatch, caplog):
    verifier = Bank().verifier()
    monkeypatch.delattr(path)
    with pytest.raises(InputError, match="the installed release lacks"):
        make(verifier)
    make(verifier, shadow=True)
    assert "the installed release lacks" in caplog.text


@pytest.mark.parametrize("name", ["_invoke_tool_impl", "_on_handled_error"])
def test_an_attribute_of_an_instance_is_checked(name, monkeypatch):
    made = agents.tool._FailureHandlingFunctionToolInvoker.__init__
    names = tuple(f"{each}_2" if each == name else each for each in made.__code__.co_names)
    monkeypatch.setattr(made, "__code__", made.__code__.replace(co_names=names))
    with pytest.raises(InputError, match=f"needs {name} in agents.tool"):
        guarded(Bank().verifier())


def test_a_variable_is_checked_even_in_a_function_that_was_wrapped(monkeypatch):
    monkeypatch.setattr("agents.run_internal.run_loop.run_single_turn", lambda *args: None)
    place = "agents.run_internal.run_loop:run_single_turn()"
    with pytest.raises(InputError, match="needs every_tool in"):
        require_internals(Gate(Bank().verifier()), {place: "all_tools every_tool"})


def private_names_used_in(paths):
    """Attributes of other objects than `self`, and the strings that stand for one."""
    nodes = [n for path in paths for n in ast.walk(ast.parse(path.read_bytes()))]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.attr for node in attributes if getattr(node.value, "id", None) == "self"}
    names = {node.attr for node in attributes} - own - {"_replace", "_getframe"}  # Python's own.
    names |= {node.value for node in nodes if isinstance(getattr(node, "value", None), str)}
    names -= {"__arg1"}  # An argument's name, which models are sent.
    return {name for name in names if re.fullmatch(r"_+(?!_*spex)\w*[^\W_]", name)}


@pytest.mark.parametrize(
    ("compat", "listed"),
    [
        (langchain_compat, langchain_compat.INTERNALS),
        (sdk_compat, sdk_compat.INTERNALS),
        (pydantic_compat, PYDANTIC),
    ],
    ids=["langchain", "openai_agents", "pydantic_ai"],
)
def test_an_adapter_lists_each_private_name_and_uses_it_only_in_its_compat(compat, listed):
    own = Path(compat.__file__)
    assert private_names_used_in(set(own.parent.glob("*.py")) - {own}) == set()
    used = private_names_used_in([own])
    assert used - set(" ".join(listed.values()).split()) == set()


def test_every_hook_of_the_capability_is_listed():
    own = (kind for kind in RunGuard.__mro__ if kind.__module__.startswith("spex_agents"))
    hooks = {name for kind in own for name in vars(kind) if not name.startswith("_")}
    assert hooks - set(" ".join(PYDANTIC.values()).split()) == set()
