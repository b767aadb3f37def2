import os
import socket
import subprocess
import sys
import threading
import time

import pytest

from spex_agents.deadline import until
from spex_agents.errors import EmbedderError
from spex_agents.models import minilm, minilm_files
from tests.support.matching import compare_values

REWORDED = "cheap hotels near the central station", "inexpensive hotels near the central station"
LOAD = "from spex_agents.models.minilm import load_minilm; load_minilm()"


def python(*arguments, **variables):
    env = {k: v for k, v in (os.environ | variables).items() if v is not None}
    return subprocess.run([sys.executable, *arguments], env=env, capture_output=True, text=True)


@pytest.fixture(scope="module")
def real_files():
    return {name: minilm_files.find(name) for name in minilm_files.SHA256}


@pytest.fixture
def loader(monkeypatch):
    monkeypatch.setattr(minilm, "_loader", minilm._Loader())


@pytest.fixture
def folder(loader, monkeypatch, tmp_path):
    monkeypatch.setenv("SPEX_EMBEDDER_DIR", str(tmp_path))
    return tmp_path


def link(files, folder):
    for name, path in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).symlink_to(path)


def test_without_the_model_the_error_names_the_ways_out(folder):
    expected = r"cannot load .*tokenizer.json does not exist.*fetch-embedder.*Policy\(exact=True\)"
    with pytest.raises(EmbedderError, match=expected):
        compare_values(*REWORDED)
    assert compare_values(*REWORDED, exact=True).status == "rejected"
    assert compare_values(REWORDED[0], REWORDED[0].upper())


def test_a_damaged_model_is_refused(folder):
    (folder / "tokenizer.json").write_text("{}")
    with pytest.raises(EmbedderError, match="wrong checksum"):
        compare_values(*REWORDED)


def test_a_failed_load_is_tried_again_after_a_pause(real_files, folder, monkeypatch):
    with pytest.raises(EmbedderError):
        minilm.load_minilm()
    link(real_files, folder)
    with pytest.raises(EmbedderError):
        minilm.load_minilm()
    monkeypatch.setattr(minilm, "RETRY_AFTER", 0)
    assert minilm.load_minilm().knows_word("hotel")


def test_a_stalled_download_is_started_once_and_used_when_it_ends(real_files, loader, monkeypatch):
    asked, answer = [], threading.Event()

    def stalled(name):
        asked.append(name)
        answer.wait()
        return real_files[name]

    monkeypatch.setattr(minilm, "find", stalled)
    monkeypatch.setattr(minilm, "RETRY_AFTER", 0)
    for _ in range(3):
        with until(time.monotonic() + 0.01), pytest.raises(EmbedderError, match="not arrived"):
            minilm.load_minilm()
    with monkeypatch.context() as impatient:
        impatient.setattr(minilm, "PATIENCE", 0.05)
        with pytest.raises(EmbedderError, match="not arrived"):
            minilm.load_minilm()
    answer.set()
    assert minilm.load_minilm().knows_word("hotel")
    assert sorted(asked) == sorted(real_files)


def test_nothing_is_embedded_after_the_deadline():
    model = minilm.load_minilm()
    with until(time.monotonic()), pytest.raises(EmbedderError, match="deadline"):
        model.embed_documents(["hotels"])


@pytest.mark.parametrize("is_cached", [False, True])
def test_a_process_that_gave_up_on_the_model_exits_cleanly(is_cached, real_files, tmp_path):
    code = f"""
import time
from spex_agents.deadline import until
with until(time.monotonic() + 0.5): {LOAD}"""
    with socket.create_server(("127.0.0.1", 0)) as silent_hub:
        hub = {"HF_ENDPOINT": f"http://127.0.0.1:{silent_hub.getsockname()[1]}"}
        if not is_cached:
            hub |= {"HF_HUB_CACHE": str(tmp_path), "SPEX_EMBEDDER_DIR": None}
        done = python("-c", code, **hub, no_proxy="127.0.0.1", HF_HUB_OFFLINE=None)
    assert (done.returncode, is_cached) == (0, True) or "not arrived" in done.stderr
    assert done.returncode in (0, 1)


def test_a_cache_of_the_main_branch_is_used_offline(real_files, tmp_path):
    repository = tmp_path / "models--Xenova--all-MiniLM-L6-v2"
    link(real_files, repository / "snapshots" / ("a" * 40))
    (repository / "refs").mkdir()
    (repository / "refs" / "main").write_text("a" * 40)
    done = python("-c", LOAD, HF_HUB_CACHE=str(tmp_path), HF_HUB_OFFLINE="1")
    assert done.returncode == 0, done.stderr


def test_a_fetched_folder_is_repaired_and_needs_no_hub(real_files, tmp_path):
    folder = tmp_path / "model"
    folder.mkdir()
    (folder / "tokenizer.json").write_text("{}")
    done = python("-m", "spex_agents", "fetch-embedder", folder)
    assert f"set SPEX_EMBEDDER_DIR to {folder}" in done.stdout
    code = f"{LOAD}; import sys; assert 'huggingface_hub' not in sys.modules"
    assert python("-c", code, SPEX_EMBEDDER_DIR=str(folder)).stderr == ""


def test_a_fetch_that_fails_says_why(tmp_path):
    offline = {"HF_HUB_CACHE": str(tmp_path), "HF_HUB_OFFLINE": "1", "SPEX_EMBEDDER_DIR": None}
    done = python("-m", "spex_agents", "fetch-embedder", **offline)
    assert done.returncode == 2
    assert done.stderr.startswith("spex: error: cannot fetch Xenova/all-MiniLM-L6-v2/tokenizer")


@pytest.mark.parametrize(("chosen", "expected"), [(None, "1"), ("0", "0")])
def test_telemetry_is_off_unless_the_user_chose(chosen, expected, folder, monkeypatch):
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY")
    if chosen:
        monkeypatch.setenv("ORT_DISABLE_TELEMETRY", chosen)
    with pytest.raises(EmbedderError):  # The folder is empty, so onnxruntime does not start.
        minilm.load_minilm()
    assert os.environ["ORT_DISABLE_TELEMETRY"] == expected
