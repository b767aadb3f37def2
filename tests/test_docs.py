"""Runs each page's Python samples as one script, against a scripted model."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from spex_agents import Policy
from tests.support.server import Reply, ScriptedServer

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SAMPLE_VALUES = {"string": "ACC-1", "integer": 120, "number": 120.0, "boolean": True, "array": []}


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def call_the_first_tool_once(body):
    history = body.get("messages") or body["input"]
    last = history[-1] if isinstance(history, list) else {}
    has_result = last.get("role") == "tool" or last.get("type") == "function_call_output"
    if has_result or not body.get("tools"):
        return Reply(text="Done.")
    tool = body["tools"][0].get("function", body["tools"][0])
    declared = tool["parameters"]["properties"]
    return Reply([(tool["name"], {k: SAMPLE_VALUES[v["type"]] for k, v in declared.items()})])


@pages_with("python")
def test_python_samples_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "sample.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    with ScriptedServer(call_the_first_tool_once) as server:
        env = os.environ | {"OPENAI_BASE_URL": server.url, "OPENAI_API_KEY": "scripted"}
        done = subprocess.run(
            [sys.executable, "sample.py"], cwd=tmp_path, env=env, capture_output=True, text=True
        )
    assert done.returncode == 0, done.stderr


@pages_with("toml")
def test_policy_samples_load(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "policy.toml").write_text(block, "utf-8")
        assert Policy.from_toml(tmp_path / "policy.toml") != Policy()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_is_current():
    written = runpy.run_path(str(ROOT / "docs/write_reference.py"))["reference"]()
    page = (ROOT / "docs/reference.md").read_text("utf-8")
    assert page == written, "run python docs/write_reference.py"
