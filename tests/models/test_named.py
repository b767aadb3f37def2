import json

import pytest
from typer.testing import CliRunner

from spex_agents import InputError, Verifier
from spex_agents.cli.app import app
from spex_agents.models.named import models_named
from tests.models.providers import sdk_chat
from tests.support.server import ScriptedServer
from tests.support.verifying import KEY, MESSAGES, PLAN, TOOLS, pays


@pytest.mark.parametrize(
    "name",
    ["gpt-4o", "llama3:8b", "ft:gpt-4o:acme::7", "deepseek:7b", "meta:latest", "openai/gpt:free"],
)
def test_a_name_with_a_colon_is_still_the_endpoints(name):
    assert models_named([name, f"endpoint:openai:{name}"], str) == [name, f"openai:{name}"]


def test_a_quorum_spans_makers_and_each_gets_only_its_own_key(monkeypatch):
    with ScriptedServer(lambda _: pays()) as local, ScriptedServer(lambda _: pays()) as anthropic:
        monkeypatch.setenv("ANTHROPIC_API_URL", anthropic.origin)
        monkeypatch.setenv("ANTHROPIC_API_KEY", "anthropics-own-key")
        names = ["anthropic:claude-haiku-4-5", "llama3:8b"]
        models = models_named(
            names, lambda name: sdk_chat(local, name), base_url=local.url, api_key=KEY
        )
        assert Verifier(models, quorum=2).verify(MESSAGES, PLAN, TOOLS)
    assert local.requests[0]["model"] == "llama3:8b"
    ((_, path, headers),) = anthropic.received
    has_key = {key: key in str(headers) for key in ("anthropics-own-key", KEY)}
    assert (path, has_key) == ("/v1/messages", {"anthropics-own-key": True, KEY: False})


def test_replay_asks_a_langchain_model_at_the_base_url(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ANTHROPIC_API_KEY", KEY)
    (tmp_path / "log.jsonl").write_text(
        json.dumps({"messages": MESSAGES, "tools": TOOLS, "plan": PLAN})
    )
    with ScriptedServer(lambda _: pays()) as server:
        model = ["--model", "anthropic:claude-haiku-4-5", "--base-url", server.url]
        result = CliRunner().invoke(app, ["replay", "log.jsonl", *model, "--json"])
    assert json.loads(result.stdout.splitlines()[0])["status"] == "verified"
    assert [path for _, path, _ in server.received] == ["/v1/messages"]


def test_a_missing_package_is_named():
    with pytest.raises(InputError, match=r"langchain-upstage.*endpoint:upstage:solar"):
        models_named(["upstage:solar"], str, base_url="http://127.0.0.1:9/v1")
