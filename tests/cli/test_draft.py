import json
import os

from spex_agents import Policy
from tests.support.drafts import Drafted, tool, turn
from tests.support.replay import as_lines, spex, start_spex, write_log

LOG = [turn("get_balance", {}, tools=[tool("get_balance", "Gets the café's balance.")])]


def test_it_writes_a_new_file_and_never_overwrites_one(tmp_path):
    log, output = write_log(tmp_path / "log.jsonl", LOG), tmp_path / "policy.toml"
    first = spex("draft-policy", log, "--output", output)
    assert (first.status, first.out) == (0, "")
    assert Policy.from_toml(output) == Policy.for_agents()
    output.write_text("# reviewed")
    second = spex("draft-policy", log, "--output", output)
    assert (second.status, output.read_text()) == (2, "# reviewed")
    assert "exists" in second.err


def test_it_reads_a_pipe_and_writes_utf_8_in_any_locale():
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    process = start_spex("draft-policy", "-", env=env, encoding="utf-8")
    out, _ = process.communicate(as_lines(LOG))
    assert process.returncode == 0
    assert "café" in out
    assert "lets through 1 unjudged turn" in out


def test_a_bad_record_is_named_and_the_rest_is_used(tmp_path):
    result = spex("draft-policy", write_log(tmp_path / "log.jsonl", [*LOG, "{broken", *LOG]))
    assert result.status == 2
    assert "log.jsonl:2" in result.err
    assert "2 calls." in result.out
    assert "1 record had an error" in result.out


def test_no_readable_record_gives_no_file(tmp_path):
    log, output = write_log(tmp_path / "log.jsonl", ["{broken"]), tmp_path / "policy.toml"
    assert spex("draft-policy", log, "--output", output).status == 2
    assert not output.exists()


def test_a_tools_list_gives_annotations_to_a_log_that_has_its_tools(tmp_path):
    log, listed = [turn("balance", {}, tools=[tool("balance")])], tmp_path / "tools.json"
    assert not Drafted(tmp_path, log).proposals
    tools = [tool("balance", annotations={"readOnlyHint": True})]
    listed.write_text(json.dumps({"result": {"tools": tools}}))
    draft = Drafted(tmp_path, log, "--tools", listed)
    assert draft.proposed("reads") == ["balance"]
    assert "Its server claims" in draft.prose
    assert "--tools was not used" in Drafted(tmp_path, LOG, "--tools", listed).err
