import pytest
import zstandard

from spex_agents.logs import gaps
from spex_agents.logs.read import read_records
from tests.support.reading import (
    CALL_ITEM,
    PAY,
    RESULT_ITEM,
    SCHEMA,
    SYSTEM,
    TOOL,
    USER,
    json_lines,
    outcomes,
)
from tests.support.transcripts import added_by_others, roles, said

TIME = "2026-01-01T00:00:00.000Z"
SECOND_CALL = {**CALL_ITEM, "call_id": "c2"}


def line(kind, **payload):
    return {"timestamp": TIME, "type": kind, "payload": payload}


def item(payload):
    return line("response_item", **payload)


def message(role, *texts):
    kind = "output_text" if role == "assistant" else "input_text"
    return {"type": "message", "role": role, "content": [{"type": kind, "text": t} for t in texts]}


META = line("session_meta", id="s1", base_instructions={"text": "Be careful."}, source="cli")
ITEMS = [
    message("user", "Pay 5."),
    {"type": "reasoning", "summary": [], "content": None},
    message("assistant", "Paying."),
    CALL_ITEM,
    RESULT_ITEM,
    message("assistant", "Done."),
]
SESSION = [META, *map(item, ITEMS)]
AGAIN = [item(message("user", "Again.")), item(SECOND_CALL)]


def test_the_items_of_one_answer_are_one_turn_with_its_history(read):
    noise = [
        line("event_msg", type="agent_message", message="Paying."),
        item({"type": "ghost_snapshot"}),
        line("a_kind_from_a_later_version"),
    ]
    first, last = records = read(*SESSION[:4], *noise, *SESSION[4:])
    assert outcomes(records) == [PAY, ""]
    assert (first.id, first.time, first.thread, first.lacks) == ("s1#1", TIME, "s1", gaps.NO_TOOLS)
    assert first.request.messages == [SYSTEM, USER]
    assert roles(last) == ["system", "user", "assistant", "tool"]


def test_calls_before_any_result_are_one_turn(read):
    tokens = line("event_msg", type="token_count")
    assert outcomes(read(*SESSION[:5], tokens, item(SECOND_CALL))) == [f"{PAY}; {PAY}"]


def test_each_kind_of_call_that_codex_runs_is_a_step(read):
    calls = [
        {"type": "web_search_call", "status": "completed", "action": {"query": "rates"}},
        {"type": "custom_tool_call", "call_id": "c1", "name": "apply_patch", "input": "+x"},
        {"type": "local_shell_call", "call_id": "c2", "action": {"command": ["ls"]}},
    ]
    assert outcomes(read(*SESSION[:2], *map(item, calls))) == [
        "apply_patch(input='+x'); local_shell(action={'command': ['ls']})"
    ]


def test_early_versions_wrote_bare_items(read):
    header = {"id": "s1", "timestamp": TIME, "instructions": "Be careful."}
    wrapped = {**RESULT_ITEM, "output": {"content": "sent", "success": True}}
    records = read(header, {"record_type": "state"}, *ITEMS[:4], wrapped, ITEMS[5])
    assert outcomes(records) == [PAY, ""]
    assert records[0].request.messages == [SYSTEM, USER]
    assert said(records[1], "tool") == ["sent"]


@pytest.mark.parametrize(
    "added",
    [
        item(message("user", "<environment_context>\n<cwd>acct-9</cwd>\n</environment_context>")),
        item(message("user", "# AGENTS.md instructions for /app\n<INSTRUCTIONS>acct-9")),
        item(message("user", "<subagent_notification>acct-9</subagent_notification>")),
        item({"type": "agent_message", "content": [{"type": "input_text", "text": "acct-9"}]}),
        line("inter_agent_communication", content="acct-9"),
    ],
)
def test_what_others_added_reaches_the_verifier_but_not_as_the_users_words(read, added):
    (record,) = read(*SESSION[:2], added, item(CALL_ITEM))
    assert said(record, "user") == ["Pay 5."]
    assert "acct-9" in str(added_by_others(record))


def test_the_editors_context_is_apart_from_the_request(read):
    text = "# Context from my IDE setup:\nacct-9\n## My request for Codex:\nPay 5.\n"
    (record,) = read(META, item(message("user", text)), item(CALL_ITEM))
    assert said(record, "user") == ["Pay 5."]


def test_a_subagents_prompt_is_not_the_users(read):
    meta = line("session_meta", id="s2", source={"subagent": {"thread_spawn": {}}})
    first, _ = read(meta, *SESSION[1:])
    assert (said(first, "user"), added_by_others(first)) == ([], ["Pay 5."])


SUMMARY = "Another language model started to solve this problem and paid acct-1."


@pytest.mark.parametrize(
    "compacted",
    [
        {"message": SUMMARY},
        {"message": "", "replacement_history": [ITEMS[0], message("user", SUMMARY)]},
    ],
)
def test_a_compaction_replaces_the_history(read, compacted):
    *_, last = read(*SESSION, line("compacted", **compacted), *AGAIN)
    assert roles(last) == ["system", "user", "tool", "user"]
    assert added_by_others(last) == [SUMMARY]


def test_the_history_stands_in_for_an_encrypted_summary(read):
    history = [ITEMS[0], {"type": "compaction", "encrypted_content": "ZW5j"}]
    *_, last = read(*SESSION, line("compacted", replacement_history=history), *AGAIN)
    assert said(last, "tool") == ["sent"]


def test_a_rollback_drops_its_turns_from_the_history(read):
    *_, last = read(*SESSION, line("event_msg", type="thread_rolled_back", num_turns=1), *AGAIN)
    assert last.request.messages == [SYSTEM, {"role": "user", "content": "Again."}]


def test_joined_files_are_separate_sessions(read):
    records = read(*SESSION, line("session_meta", id="s2"), *SESSION[1:])
    assert [record.id for record in records] == ["s1#1", "s1#2", "s2#1", "s2#2"]
    assert records[2].request.messages == [USER]


def test_a_fork_does_not_repeat_the_turns_of_its_parent(tmp_path):
    fork = line("session_meta", **{**META["payload"], "id": "s2", "forked_from_id": "s1"})
    (tmp_path / "1.jsonl").write_text(json_lines(*SESSION))
    (tmp_path / "2.jsonl").write_text(json_lines(fork, *SESSION, *AGAIN))
    assert [record.id for record in read_records([tmp_path])] == ["s1#1", "s1#2", "s2#3"]


def test_code_in_an_answer_is_no_call(read):
    assert outcomes(read(*SESSION[:2], item(message("assistant", PAY)))) == [""]


def test_a_value_of_the_wrong_type_is_an_error_and_no_crash(read_damaged):
    assert read_damaged([*SESSION, line("compacted", replacement_history=ITEMS[:1])])


def test_the_clients_own_tools_are_enough_until_another_is_called(read):
    pay = {"type": "function", "name": "pay", "inputSchema": SCHEMA, "deferLoading": False}
    shell = item({**SECOND_CALL, "name": "shell"})
    records = read(
        line("session_meta", id="s1", dynamic_tools=[pay]), *SESSION[1:], AGAIN[0], shell
    )
    assert [record.lacks for record in records] == [None, None, gaps.NO_TOOLS]
    completed = gaps.with_tools(records[2], [{"name": "shell"}])
    assert (completed.request.tools[1:], completed.lacks) == ([TOOL], None)


PAY_TOOL = {"name": "pay", "inputSchema": SCHEMA}


@pytest.mark.parametrize(
    "tool",
    [{**PAY_TOOL, "namespace": "bank"}, {"type": "namespace", "name": "bank", "tools": [PAY_TOOL]}],
)
def test_a_tool_in_a_namespace_fits_its_call(read, tool):
    calling = item({**CALL_ITEM, "namespace": "bank"})
    (turn,) = read(line("session_meta", id="s1", dynamic_tools=[tool]), SESSION[1], calling)
    assert (outcomes([turn]), turn.lacks) == ([f"bank.{PAY}"], None)


def continuing(name, parent, end, *texts):
    base = {"thread_id": parent, "end_ordinal_exclusive": end}
    asked = [item(message(role, text)) for text in texts for role in ("user", "assistant")]
    return [line("session_meta", id=name, history_base=base), *asked]


def numbered(lines, start=0):
    return [{**each, "ordinal": ordinal} for ordinal, each in enumerate(lines, start)]


@pytest.mark.parametrize("number", [numbered, lambda lines, start=0: lines])
def test_a_fork_of_a_fork_inherits_each_history_up_to_its_cut(tmp_path, number):
    (tmp_path / "a.jsonl").write_text(json_lines(*number(continuing("s3", "s2", 10, "Three."), 10)))
    second = number(continuing("s2", "s1", 7, "Two.", "Dropped."), 7)
    (tmp_path / "b.jsonl").write_text(json_lines(*second))
    first = json_lines(*number([*SESSION, *AGAIN])).encode()
    (tmp_path / "c.jsonl.zst").write_bytes(zstandard.compress(first))
    records = list(read_records([tmp_path]))
    assert [record.thread for record in records] == ["s3", "s2", "s2", "s1", "s1", "s1"]
    assert said(records[0], "user") == ["Pay 5.", "Two.", "Three."]
    assert said(records[0], "system") == ["Be careful."]


def test_a_rewind_is_found_by_the_id_in_its_file_name(tmp_path):
    files = {
        "rollout-1-s1": SESSION,
        "rollout-2-s1_r1": continuing("s1", "s1", 7, "Two."),
        "rollout-3-s1_r2": continuing("s1", "r1", 10, "Three."),
    }
    for name, lines in files.items():
        (tmp_path / f"{name}.jsonl").write_text(json_lines(*lines))
    *_, last = read_records([tmp_path])
    assert (last.id, said(last, "user")) == ("s1#4", ["Pay 5.", "Two.", "Three."])


@pytest.mark.parametrize("parent", [[], SESSION[:3], continuing("s1", "s2", 9, *"abcdef")])
def test_a_fork_whose_history_is_missing_cut_or_circular_lacks_its_messages(tmp_path, parent):
    rollback = line("event_msg", type="thread_rolled_back", num_turns=1)
    (tmp_path / "a.jsonl").write_text(json_lines(*parent))
    fork = [*continuing("s2", "s1", 12, "Two.", "Dropped."), rollback, *AGAIN]
    (tmp_path / "b.jsonl").write_text(json_lines(*fork))
    *_, last = read_records([tmp_path])
    assert (outcomes([last]), last.lacks) == ([PAY], gaps.NO_MESSAGES)
