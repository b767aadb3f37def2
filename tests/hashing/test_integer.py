import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from spex_agents.hashing import hash_integer

VECTORS = json.loads((Path(__file__).parents[1] / "protocol" / "vectors.json").read_text())


@pytest.mark.parametrize("vector", VECTORS["hash_integer"], ids=lambda vector: str(vector["x"]))
def test_matches_the_definition_in_the_paper(vector):
    assert hash_integer(vector["x"]) == vector["hash"]


def test_numpy_integers_hash_like_python_integers():
    assert hash_integer(np.int8(-1)) == hash_integer(np.uint64(2**64 - 1)) == hash_integer(-1)


def test_a_float_is_refused_rather_than_truncated():
    with pytest.raises(TypeError, match="cannot be interpreted as an integer"):
        hash_integer(1.5)


def test_numpy_is_not_loaded_until_it_is_needed():
    code = "import sys, spex_agents.hashing as h; h.hash_integer(1); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
