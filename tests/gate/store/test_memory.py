import time

import pytest

from spex_agents.gate.store import StoreError
from spex_agents.gate.store.memory import MemoryStore


def put(store, key, **how):
    with store.transaction(key, ttl=60, **how) as values:
        values[key] = 1


def test_a_dropped_row_is_an_error_and_not_an_absent_one():
    store, began = MemoryStore(droppable_bytes=10_000), time.time()
    put(store, "spent:first", since=began)
    put(store, "other:first", since=began)
    for number in range(1000):
        put(store, f"spent:{number}", since=time.time())
    assert 10 < len(store.scan("spent:")) < 40
    with pytest.raises(StoreError, match="cannot remember"):
        put(store, "spent:first", since=began)
    put(store, "spent:long paused", since=began)
    assert store.get("other:first") == 1


def test_a_full_store_refuses_new_keys_and_keeps_the_old():
    store = MemoryStore(firm_bytes=600)
    put(store, "total:a")
    put(store, "total:b")
    with pytest.raises(StoreError, match="full"):
        put(store, "total:c")
    with store.transaction("total:a", ttl=60) as values:
        values["total:a"] += 1
    assert store.scan("total:") == {"total:a": 2, "total:b": 1}


def test_expired_rows_make_room(monkeypatch):
    store = MemoryStore(firm_bytes=300)
    put(store, "total:a")
    later = time.time() + 120
    monkeypatch.setattr(time, "time", lambda: later)
    put(store, "total:b")
    assert store.scan("") == {"total:b": 1}
