"""From the `store` option to a `Store`."""

from spex_agents.errors import InputError
from spex_agents.gate.store.base import Store
from spex_agents.gate.store.memory import MemoryStore


def open_store(store: str | Store | None = None, *, create: bool = True) -> Store:
    """The store at a URL, or a new one in memory for None. A `Store` is returned as it is.

    A malformed URL raises `InputError`. A database that cannot be reached raises `StoreError` when
    it is used, so a gate can start during an outage.

    Args:
        store: Such as "sqlite:///spex.db" or "postgresql://spex@db.internal/spex".
        create: Whether an SQLite file that does not exist is made. If not, `InputError` is raised.
    """
    if store is None:
        return MemoryStore()
    if isinstance(store, Store):
        return store
    if not isinstance(store, str):
        raise InputError(
            f'store: expected a URL such as "sqlite:///spex.db", got a {type(store).__name__}'
        )
    from spex_agents.gate.store.sql import sql_store_at  # SQLAlchemy is slow to load.

    return sql_store_at(store, create)
