import os
import socket
import sqlite3
import subprocess
import sys
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy

from spex_agents import InputError
from spex_agents.gate.store import StoreError, databases, open_store
from tests.support.stores import empty_database, end_connections, run_sql


def put(store, key, value, ttl=60):
    with store.transaction(key, ttl=ttl) as values:
        values[key] = value


def test_values_are_set_changed_and_deleted(store):
    value = {"text": "é\x00\ud83d'; --", "big": 10**30, "list": [1.5, None]}
    put(store, "a:1", value)
    put(store, "a:2", 2)
    with store.transaction("a:1", "a:2", "a:3", ttl=60) as values:
        assert values == {"a:1": value, "a:2": 2}
        values["a:1"]["list"].append(True)
        del values["a:2"]
    assert store.get("a:1")["list"] == [1.5, None, True]
    assert store.get("a:2") is None


def test_a_scan_takes_its_prefix_literally(store):
    for key in ("a_:2", "a_:1", "ab:1", "A_:1", "a_;", "a_:é"):
        put(store, key, key)
    assert list(store.scan("a_:")) == ["a_:1", "a_:2", "a_:é"]


def test_a_block_that_fails_saves_nothing(store):
    def change(fault):
        with store.transaction("a:1", "a:2", ttl=60) as values:
            values.update({"a:1": 1} | fault())

    for fault in (lambda: 1 / 0, lambda: {"a:2": object()}, lambda: {"not:locked": 1}):
        with pytest.raises((ZeroDivisionError, TypeError, KeyError)):
            change(fault)
        assert store.scan("") == {}


def test_an_expired_key_is_absent_and_never_passes_for_unspent(store):
    put(store, "a:1", 1, ttl=-1)
    assert (store.get("a:1"), store.scan("a:")) == (None, {})
    with pytest.raises(StoreError), store.transaction("a:1", ttl=60, since=time.time() - 61):
        pass


def test_threads_never_lose_a_change(store):
    def add(number):
        with store.transaction(*["n:a", "n:b"][:: 1 if number % 2 else -1], ttl=60) as values:
            values["n:a"] = values.get("n:a", 0) + 1

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add, range(80)))
    assert store.get("n:a") == 80


def test_old_rows_are_deleted(url):
    store = open_store(url)
    put(store, "a:old", 1, ttl=-1)
    store._sweep_at = 0
    put(store, "a:new", 1)
    assert run_sql(url, "SELECT key FROM spex_rows") == [("a:new",)]


def test_a_newer_schema_is_refused_and_left_alone(url):
    run_sql(url, "CREATE TABLE spex_schema (version INTEGER)")
    run_sql(url, "INSERT INTO spex_schema VALUES (2)")
    with pytest.raises(StoreError, match=r"schema version 2.*upgrade"):
        put(open_store(url), "a:1", 1)
    assert run_sql(url, "SELECT version FROM spex_schema") == [(2,)]


def test_a_damaged_value_is_an_error(url):
    store = open_store(url)
    put(store, "a:1", 1)
    run_sql(url, "UPDATE spex_rows SET value = '{'")
    with pytest.raises(StoreError, match="damaged"):
        store.get("a:1")


def test_a_file_that_is_no_database_is_not_changed(tmp_path):
    (path := tmp_path / "notes.txt").write_text("my notes " * 50)
    with pytest.raises(StoreError, match=r"notes.txt failed: file is not a database"):
        put(open_store(f"sqlite:///{path}"), "a:1", 1)
    assert path.read_text() == "my notes " * 50


def test_the_file_is_private_and_stays_put(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        open_store("sqlite:///spex.db", create=False)
    store = open_store("sqlite:///spex.db")
    monkeypatch.chdir("/")
    store.close()
    put(store, "a:1", 1)
    assert (tmp_path / "spex.db").stat().st_mode & 0o777 == 0o600
    assert open_store(f"sqlite:///{tmp_path}/spex.db").get("a:1") == 1


def test_the_wait_for_a_lock_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(databases, "LOCK_SECONDS", 0.05)
    store = open_store(f"sqlite:///{tmp_path}/spex.db")
    with closing(sqlite3.connect(tmp_path / "spex.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(StoreError, match="locked"):
            put(store, "a:1", 1)
    put(store, "a:1", 1)


def test_a_lost_connection_is_made_again(tmp_path):
    import psycopg

    with empty_database("postgres", tmp_path) as url:
        put(store := open_store(url), "a:1", 1)
        with psycopg.connect(os.environ["SPEX_TEST_POSTGRES"], autocommit=True) as admin:
            end_connections(admin, sqlalchemy.make_url(url).query["application_name"])
        assert store.get("a:1") == 1


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://u:{secret}@127.0.0.1:{port}/db",
        "postgres://127.0.0.1:{port}/db?password={secret}",
        "postgresql://u:x@{secret}@127.0.0.1:{port}/db",
        "postgresql://u:{secret}",
        "mysql://u:{secret}@127.0.0.1:{port}/db",
        "host=127.0.0.1 password={secret}",
    ],
)
def test_no_error_holds_the_password(form):
    secret = "hunter" + "2"
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises((StoreError, InputError)) as caught:
            open_store(form.format(secret=secret, port=closed.getsockname()[1])).check()
    assert secret not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("url", ["spex.db", "sqlite://", "sqlite:///:memory:", "sqlite://a.db", 5])
def test_a_url_that_names_no_lasting_store_is_refused(url):
    with pytest.raises(InputError, match=r"sqlite:///spex\.db"):
        open_store(url)


def test_the_default_store_does_not_load_sqlalchemy():
    program = "import sys, spex_agents.gate.store; print('sqlalchemy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
