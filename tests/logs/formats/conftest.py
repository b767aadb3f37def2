import pytest

from spex_agents.records.record import BadRecord
from tests.support.reading import json_lines, read_file


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads documents from a JSON Lines file named log.jsonl."""
    monkeypatch.chdir(tmp_path)
    path = (tmp_path / "log.jsonl").relative_to(tmp_path)
    return lambda *documents: read_file(path, json_lines(*documents))


@pytest.fixture
def read_damaged(read):
    """Reads a document once for each way to give one of its values another type.

    Returns the faults. A reader that trusts a type raises instead, and fails the test.
    """

    def run(document):
        records = []
        for wrong in (None, 5, "x", "{", [], [5], [{}], {"x": []}):
            records += read({"plan": ""}, *damaged(document, wrong))
        return [record for record in records if isinstance(record, BadRecord)]

    return run


def damaged(value, wrong):
    if isinstance(value, dict):
        for key, member in value.items():
            yield from ({**value, key: other} for other in (wrong, *damaged(member, wrong)))
    elif isinstance(value, list):
        for index, member in enumerate(value):
            for other in (wrong, *damaged(member, wrong)):
                yield [*value[:index], other, *value[index + 1 :]]
