"""All that differs between SQLite and PostgreSQL: how to connect, and how to lock."""

import hashlib
import sqlite3
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeAlias

import sqlalchemy as sql
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError

from spex_agents.errors import InputError
from spex_agents.gate.store.base import LOCK_SECONDS

_EXAMPLES = 'such as "sqlite:///spex.db" or "postgresql://user@host/database"'
_MILLISECONDS = int(LOCK_SECONDS * 1000)


@dataclass(frozen=True)
class SqliteFile:
    path: Path
    synchronous: str
    insert = staticmethod(sqlite.insert)
    connections = 1  # Threads queue for it more fairly than for SQLite's own lock.

    def __str__(self) -> str:
        return str(self.path)

    def engine(self) -> sql.Engine:
        return sql.create_engine("sqlite://", creator=self._connect, poolclass=sql.QueuePool)

    def lock(self, connection: sql.Connection, keys: Sequence[str]) -> None:
        """Starts a transaction, and locks the whole file."""
        _when_free(connection.connection.dbapi_connection, "BEGIN IMMEDIATE")

    def _connect(self) -> sqlite3.Connection:
        with suppress(FileExistsError):  # It will hold conversations.
            self.path.touch(0o600, exist_ok=False)
        connection = sqlite3.connect(
            self.path, timeout=LOCK_SECONDS, isolation_level=None, check_same_thread=False
        )
        try:
            _when_free(connection, "PRAGMA journal_mode = WAL")
            connection.execute(f"PRAGMA synchronous = {self.synchronous}")
            connection.execute("PRAGMA secure_delete = ON")
        except BaseException:
            connection.close()
            raise
        return connection


def _when_free(connection: Any, statement: str) -> None:
    """SQLite's own wait sleeps ever longer, so a busy process could starve the others."""
    ends = time.monotonic() + LOCK_SECONDS
    connection.execute("PRAGMA busy_timeout = 5")
    try:
        while True:
            try:
                connection.execute(statement)
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > ends:
                    raise
                time.sleep(0.001)
    finally:
        connection.execute(f"PRAGMA busy_timeout = {_MILLISECONDS}")


@dataclass(frozen=True)
class PostgresServer:
    url: sql.URL
    insert = staticmethod(postgresql.insert)
    connections = 4

    def __str__(self) -> str:
        """With no user and no query, as either part may hold a password."""
        return str(
            sql.URL.create(
                "postgresql", None, None, self.url.host, self.url.port, self.url.database
            )
        )

    def engine(self) -> sql.Engine:
        patience = {"connect_timeout": int(LOCK_SECONDS), "tcp_user_timeout": 2 * _MILLISECONDS}
        patience |= {"keepalives_idle": int(LOCK_SECONDS), "keepalives_interval": 1}
        engine = sql.create_engine(
            self.url,
            connect_args={key: n for key, n in patience.items() if key not in self.url.query},
            # A row that is read after its lock must be the latest, whatever the server's default.
            isolation_level="READ COMMITTED",
            pool_pre_ping=True,
            pool_size=self.connections,
        )
        sql.event.listen(engine, "connect", _bound_waits)
        return engine

    def lock(self, connection: sql.Connection, keys: Sequence[str]) -> None:
        """Locks by name and not by row, since a key may have no row yet."""
        numbers = sorted(
            int.from_bytes(hashlib.sha256(key.encode()).digest()[:8], signed=True) for key in keys
        )
        locks = ", ".join(f"pg_advisory_xact_lock({number})" for number in numbers)
        connection.exec_driver_sql(f"SELECT {locks}")


def _bound_waits(connection: Any, _: object) -> None:
    """The second setting frees the locks of a process that is frozen or cut off."""
    connection.execute(f"SET statement_timeout = {_MILLISECONDS}")
    connection.execute(f"SET idle_in_transaction_session_timeout = {2 * _MILLISECONDS}")
    connection.commit()


Database: TypeAlias = SqliteFile | PostgresServer


def database_at(text: str, create: bool) -> Database:
    """No error quotes the URL, since it may hold a password."""
    try:
        url = sql.make_url(text)
    except (ArgumentError, ValueError):
        raise InputError(f"store: expected a URL {_EXAMPLES}") from None
    if url.drivername in ("sqlite", "sqlite+pysqlite"):
        if url.query not in ({}, {"synchronous": "normal"}):
            raise InputError('store: the only option for SQLite is "?synchronous=normal"')
        # Full by default, since a total that a power cut forgot could be spent again.
        return SqliteFile(_file_of(url, create), "NORMAL" if url.query else "FULL")
    if url.drivername not in ("postgres", "postgresql", "postgresql+psycopg"):
        raise InputError(f"store: {url.drivername}:// is not supported; give a URL {_EXAMPLES}")
    if "@" in f"{url.host}{url.database}":
        raise InputError('store: write an "@" in the password as %40')
    if find_spec("psycopg") is None:
        raise InputError('store: PostgreSQL needs a driver: pip install "spex-agents[postgres]"')
    return PostgresServer(url.set(drivername="postgresql+psycopg"))


def _file_of(url: sql.URL, create: bool) -> Path:
    if url.host or url.database in (None, "", ":memory:"):
        raise InputError(
            'store: name a file, as in "sqlite:///spex.db" or "sqlite:////var/lib/spex.db"'
        )
    # Absolute, so that a later change of directory does not start a second store.
    path = Path(str(url.database)).expanduser().absolute()
    if not create and not path.exists():
        raise InputError(f"store: {path} does not exist; give the URL that the gate was given")
    return path
