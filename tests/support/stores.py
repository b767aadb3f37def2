"""An empty store of each kind. PostgreSQL needs a server: see `.ci/postgres`."""

import multiprocessing
import os
import uuid
from contextlib import contextmanager

import pytest
import sqlalchemy

from spex_agents.gate.store import open_store


@contextmanager
def empty_database(kind, folder):
    if kind == "sqlite":
        yield f"sqlite:///{folder}/spex.db"
        return
    if not (server := os.environ.get("SPEX_TEST_POSTGRES")):
        pytest.skip("set SPEX_TEST_POSTGRES to the URL of a PostgreSQL server")
    import psycopg

    schema = f"test_{uuid.uuid4().hex}"
    with psycopg.connect(server, autocommit=True) as admin:
        admin.execute(f"CREATE SCHEMA {schema}")
        extra = f"application_name={schema}&options=-csearch_path%3D{schema}"
        yield f"{server}{'&' if '?' in server else '?'}{extra}"
        end_connections(admin, schema)
        admin.execute(f"DROP SCHEMA {schema} CASCADE")


def run_sql(url, statement):
    engine = sqlalchemy.create_engine(url.replace("postgresql:", "postgresql+psycopg:"))
    with engine.begin() as connection:
        result = connection.exec_driver_sql(statement)
        rows = result.all() if result.returns_rows else None
    engine.dispose()
    return rows


def end_connections(admin, application):
    ours = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = %s"
    admin.execute(ours, [application])


@pytest.fixture(params=["sqlite", "postgres"])
def url(request, tmp_path):
    with empty_database(request.param, tmp_path) as found:
        yield found


@pytest.fixture(params=["memory", "sqlite", "postgres"])
def store(request, tmp_path):
    if request.param == "memory":
        yield open_store()
        return
    with empty_database(request.param, tmp_path) as found:
        yield open_store(found)


FORK = multiprocessing.get_context("fork")


def at_once(work, processes):
    """What `work(number)` gives in each of that many processes, all started together."""
    start, results = FORK.Barrier(processes), FORK.Queue()

    def run(number):
        start.wait(60)
        try:
            results.put(work(number))
        except BaseException as error:
            results.put(AssertionError(repr(error)))

    children = [FORK.Process(target=run, args=(n,), daemon=True) for n in range(processes)]
    for child in children:
        child.start()
    found = [results.get(timeout=120) for _ in children]
    for child in children:
        child.join()
    assert not [one for one in found if isinstance(one, AssertionError)]
    return found
