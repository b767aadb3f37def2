"""Where the gate keeps what outlives a turn: totals, spent approvals and reviews that wait."""

from spex_agents.errors import InputError, StoreError
from spex_agents.gate.store.base import Store
from spex_agents.gate.store.memory import MemoryStore

__all__ = ["Store", "StoreError", "open_store"]


def open_store(store: str | Store | None = None) -> Store:
    """The store at a URL, or a new one in memory for None. A `Store` is returned as it is."""
    if store is None:
        return MemoryStore()
    if isinstance(store, Store):
        return store
    raise InputError("store: expected a Store")
