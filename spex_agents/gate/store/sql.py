"""The store in SQLite or PostgreSQL. Its tables are a stored format: see docs/store.md."""

import logging
import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import sqlalchemy as sql
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from spex_agents.errors import StoreError
from spex_agents.gate.store.base import LOCK_SECONDS, LockedRows, Store
from spex_agents.gate.store.databases import Database, SqliteFile, database_at

SCHEMA_VERSION = 1

_SWEEP_SECONDS = 60.0
_SWEPT_AT_ONCE = 500

_TABLES = sql.MetaData()
_SCHEMA = sql.Table("spex_schema", _TABLES, sql.Column("version", sql.Integer, nullable=False))
_ROWS = sql.Table(
    "spex_rows",
    _TABLES,
    # Ordered by bytes, so that a prefix is a range of the index.
    sql.Column(
        "key", sql.Text().with_variant(sql.Text(collation="C"), "postgresql"), primary_key=True
    ),
    sql.Column("value", sql.Text, nullable=False),
    sql.Column("expires", sql.Double, nullable=False, index=True),
)

_KEY = _ROWS.c["key"]
_IS_LIVE = _ROWS.c.expires > sql.bindparam("now")
_LIVE = sql.select(_KEY, _ROWS.c.value).where(_IS_LIVE)
_BY_KEYS = _LIVE.where(_KEY.in_(sql.bindparam("keys", expanding=True)))
_BY_PREFIX = _LIVE.where(sql.bindparam("first") <= _KEY, sql.bindparam("last") > _KEY)
_DELETE = _ROWS.delete().where(_KEY.in_(sql.bindparam("keys", expanding=True)))
_EXPIRED = sql.select(_KEY).where(~_IS_LIVE).limit(_SWEPT_AT_ONCE).with_for_update(skip_locked=True)
_SWEEP = _ROWS.delete().where(_KEY.in_(_EXPIRED))


class SqlStore(Store):
    """It connects, and makes its tables, when it is first used."""

    shared = True

    def __init__(self, database: Database) -> None:
        self._database = database
        self._engine = database.engine()
        self._slots = threading.Semaphore(database.connections)
        self._is_ready = False
        self._sweep_at = 0.0
        insert = database.insert(_ROWS)
        self._put = insert.on_conflict_do_update(
            index_elements=[_KEY],
            set_={name: insert.excluded[name] for name in ("value", "expires")},
        )
        weakref.finalize(self, self._engine.dispose)

    def __repr__(self) -> str:
        return f"<the store at {self._database}>"

    def close(self) -> None:
        self._engine.dispose()

    def _read(self, key: str) -> str | None:
        with self._connected() as connection:
            return _texts(connection, [key]).get(key)

    def _read_all(self, prefix: str) -> list[tuple[str, str]]:
        bounds = {"first": prefix, "last": prefix + chr(0x10FFFF), "now": time.time()}
        with self._connected() as connection:
            return [(key, text) for key, text in connection.execute(_BY_PREFIX, bounds)]

    @contextmanager
    def _lock(self, keys: Sequence[str]) -> Iterator[LockedRows]:
        with self._connected() as connection:
            if time.monotonic() >= self._sweep_at:
                self._sweep(connection)
            self._database.lock(connection, keys)
            yield _SqlRows(connection, self._put, _texts(connection, keys))
            connection.commit()

    @contextmanager
    def _connected(self) -> Iterator[sql.Connection]:
        """What is not committed inside is rolled back."""
        if not self._slots.acquire(timeout=LOCK_SECONDS):
            raise StoreError(f"the store at {self._database} stayed busy for {LOCK_SECONDS:g} s")
        try:
            with self._engine.connect() as connection:
                if not self._is_ready:
                    self._prepare(connection)
                yield connection
        except (SQLAlchemyError, sqlite3.Error, OSError) as error:
            self._is_ready = False
            # Not chained: the original quotes the statement's values.
            raise StoreError(f"the store at {self._database} failed: {_cause(error)}") from None
        finally:
            self._slots.release()

    def _prepare(self, connection: sql.Connection) -> None:
        if not sql.inspect(connection).has_table(_SCHEMA.name):
            self._database.lock(connection, [_SCHEMA.name])
            _TABLES.create_all(connection)
            if connection.scalar(_SCHEMA.select()) is None:
                connection.execute(_SCHEMA.insert().values(version=SCHEMA_VERSION))
        version = connection.scalar(_SCHEMA.select())
        connection.commit()
        if version != SCHEMA_VERSION:
            raise StoreError(
                f"the store at {self._database} has schema version {version}, and this release "
                f"reads version {SCHEMA_VERSION}; upgrade spex-agents"
            )
        self._is_ready = True

    def _sweep(self, connection: sql.Connection) -> None:
        """A little at a time, so that no turn waits for a backlog."""
        self._sweep_at = time.monotonic() + _SWEEP_SECONDS
        self._database.lock(connection, [_ROWS.name])
        swept = connection.execute(_SWEEP, {"now": time.time()}).rowcount
        connection.commit()
        if swept == _SWEPT_AT_ONCE:
            self._sweep_at = 0.0


@dataclass
class _SqlRows:
    connection: sql.Connection
    put: sql.Insert
    texts: Mapping[str, str]

    def write(self, changes: Mapping[str, str | None], expires: float, droppable: bool) -> None:
        if gone := [key for key, text in changes.items() if text is None]:
            self.connection.execute(_DELETE, {"keys": gone})
        if rows := [
            {"key": k, "value": text, "expires": expires} for k, text in changes.items() if text
        ]:
            self.connection.execute(self.put, rows)


_open: weakref.WeakValueDictionary[Database, SqlStore] = weakref.WeakValueDictionary()


def sql_store_at(url: str, create: bool) -> SqlStore:
    """Gates with one URL share their connections."""
    database = database_at(url, create)
    store = _open.get(database) or _open.setdefault(database, SqlStore(database))
    if isinstance(database, SqliteFile) and not database.path.exists():
        store.close()
        store._is_ready = False
        try:
            store.check()  # Makes the file at once, for `spex review` to find.
        except StoreError as error:
            logging.getLogger("spex_agents").warning("%s", error)
    return store


def _texts(connection: sql.Connection, keys: Sequence[str]) -> dict[str, str]:
    rows = connection.execute(_BY_KEYS, {"keys": keys, "now": time.time()})
    return {row[0]: row[1] for row in rows}


def _cause(error: Exception) -> str:
    cause = error.orig if isinstance(error, DBAPIError) else error
    return str(cause).partition("\n")[0]


_held_for_fork: list[SqlStore] = []


def _before_fork() -> None:
    """SQLite keeps its locks by process, so a child must inherit no open connection."""
    for store in list(_open.values()):
        if isinstance(store._database, SqliteFile) and store._slots.acquire(timeout=LOCK_SECONDS):
            store.close()
            _held_for_fork.append(store)


def _after_fork_in_parent() -> None:
    while _held_for_fork:
        _held_for_fork.pop()._slots.release()


def _after_fork_in_child() -> None:
    _held_for_fork.clear()
    for store in list(_open.values()):
        store._engine.dispose(close=False)
        store._slots = threading.Semaphore(store._database.connections)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=_after_fork_in_parent,
        after_in_child=_after_fork_in_child,
    )
