import subprocess
import sys
from importlib.metadata import version

import pytest

from tests.support.replay import spex

COMMANDS = [
    "replay",
    "proxy",
    "compare",
    "calibrate",
    "audit",
    "keygen",
    "fetch-embedder",
    "review",
    "primesum",
]


def test_version():
    assert spex("--version").out == f"spex {version('spex-agents')}\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_is_listed_and_has_help(command):
    assert f"\n  {command} " in spex("--help").out
    assert spex(command, "-h").out.startswith(f"Usage: spex {command} ")


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    path = tmp_path / "no" / "request.json"
    result = spex("primesum", "request", "1", "-o", path)
    assert (result.status, result.err) == (2, f"spex: error: {path}: No such file or directory\n")


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "spex_agents", "--help"]
    trace = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in trace.splitlines()}
    assert "typer" in loaded
    heavy = {"numpy", "rich", "openai", "langchain_core", "onnxruntime", "distributed", "tiktoken"}
    assert not loaded & (heavy | {"httpx2", "starlette", "uvicorn"})
