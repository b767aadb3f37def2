"""A database on disk for what a command must remember without growing in memory."""

import sqlite3


def scratch_database(schema: str) -> sqlite3.Connection:
    """It is private to this process, and SQLite deletes it when it is closed."""
    database = sqlite3.connect("")
    database.executescript(f"PRAGMA journal_mode = OFF; {schema}")
    return database


def as_key(text: str) -> bytes:
    """SQLite's text cannot hold a lone surrogate, which a log can."""
    return text.encode(errors="surrogatepass")


def from_key(key: bytes) -> str:
    return key.decode(errors="surrogatepass")
