"""What the adapters for the Agents SDK and Pydantic AI have in common."""

import importlib
import sys
import threading

import pytest

from spex_agents.gate import Turn
from tests.support.framework_drivers import FRAMEWORK_DRIVERS
from tests.support.payments import Bank
from tests.support.server import Reply


@pytest.mark.parametrize(
    ("adapter", "library", "extra"),
    [("openai_agents", "agents", "openai-agents"), ("pydantic_ai", "pydantic_ai", "pydantic-ai")],
)
def test_an_import_without_its_extra_says_what_to_install(adapter, library, extra, monkeypatch):
    for name in [name for name in sys.modules if name.startswith(f"spex_agents.{adapter}")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=rf"pip install 'spex-agents\[{extra}\]'"):
        importlib.import_module(f"spex_agents.{adapter}")


@pytest.mark.parametrize("adapter", ["openai_agents", "pydantic_ai"])
@pytest.mark.parametrize("mode", ["async", "stream"])
def test_a_failed_model_call_cancels_its_turn(adapter, mode, monkeypatch):
    cancelled = threading.Event()
    monkeypatch.setattr(Turn, "cancel", lambda turn: cancelled.set())
    bank = Bank(Reply(status=400))
    with pytest.raises(Exception, match="scripted failure"):
        FRAMEWORK_DRIVERS[f"{adapter}-chat_{mode}"](bank, bank.verifier(), eager=True)
    assert cancelled.is_set()
