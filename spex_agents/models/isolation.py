"""Keeps a LangChain verifier model apart from the solver's cache and from the gate."""

from typing import Any

from langchain_core.globals import get_llm_cache
from langchain_core.language_models import BaseChatModel


def isolating_update(model: Any) -> dict[str, Any]:
    """The fields to change in a copy of the model. Empty if it needs no copy."""
    if not isinstance(model, BaseChatModel):
        return {}
    update = without_gates(model.callbacks)
    if model.cache is not False and (model.cache is not None or get_llm_cache() is not None):
        update["cache"] = False  # It may hold the solver's own answer.
    if getattr(model, "streaming", False):
        update["streaming"] = False  # LangChain repairs broken arguments in a stream.
    return update


def without_gates(callbacks: Any) -> dict[str, Any]:
    """The update that takes this package's callbacks off a model, which would verify itself."""
    handlers = getattr(callbacks, "handlers", callbacks) or []
    others = [
        handler
        for handler in handlers
        if not any(base.__module__.startswith("spex_agents.") for base in type(handler).__mro__)
    ]
    return {"callbacks": others} if len(others) < len(handlers) else {}
