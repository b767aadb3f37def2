import pytest

from tests.support.proxy import PATHS, WAYS


@pytest.fixture
def log(tmp_path):
    return tmp_path / "plans.jsonl"


@pytest.fixture(params=PATHS)
def api(request):
    return request.param


@pytest.fixture(params=WAYS.values(), ids=WAYS)
def way(request):
    """An API, and whether it streams."""
    return request.param
