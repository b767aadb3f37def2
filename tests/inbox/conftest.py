from contextlib import closing

import pytest

from tests.support.inbox import WaitingTurns, inbox_server, link_in


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return f"sqlite:///{tmp_path_factory.mktemp('inbox') / 'spex.db'}"


@pytest.fixture(scope="module")
def link(store):
    with inbox_server(store, "--allow-host", "Inbox.example") as line:
        yield link_in(line)


@pytest.fixture
def turns(store):
    with closing(WaitingTurns(store)) as waiting:
        yield waiting
