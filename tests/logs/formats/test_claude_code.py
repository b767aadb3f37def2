import random

import pytest

from spex_agents.errors import PlanParseError
from spex_agents.logs import gaps
from spex_agents.logs.formats import claude_code
from spex_agents.logs.read import read_records
from spex_agents.plans.parse import parse_plan
from tests.support.reading import PAY, SCHEMA, SYSTEM, TOOL, TOOL_USE, USER, json_lines, outcomes
from tests.support.transcripts import added_by_others, roles, said

TIME = "2026-01-01T00:00:00.000Z"
SECOND_USE = {**TOOL_USE, "id": "c2", "input": {"to": "acct-2", "amount": 7}}
BOTH = f"{PAY}; pay(to='acct-2', amount=7)"


def line(uuid, parent, kind, **more):
    known = {"sessionId": "s1", "timestamp": TIME, "isSidechain": False}
    return {"uuid": uuid, "parentUuid": parent, "type": kind, **known, **more}


def user(uuid, parent, content="Pay 5.", **more):
    return line(uuid, parent, "user", message={"role": "user", "content": content}, **more)


def result(uuid, parent, call="c1", **more):
    block = {"type": "tool_result", "tool_use_id": call, "content": f"sent {call}"}
    return user(uuid, parent, [block], **more)


def answer(uuid, parent, name, block, stop=None, model="claude", **more):
    block = {"type": "text", "text": block} if isinstance(block, str) else block
    message = {"id": name, "role": "assistant", "model": model, "content": [block]}
    return line(uuid, parent, "assistant", message={**message, "stop_reason": stop}, **more)


SESSION = [
    {"type": "file-history-snapshot", "messageId": "u", "snapshot": {}},
    {"type": "a-kind-from-a-later-version", "sessionId": "s1"},
    user("u", None),
    answer("a1", "u", "m1", {"type": "thinking", "thinking": "Hm."}),
    answer("a2", "a1", "m1", "Paying."),
    answer("a3", "a2", "m1", TOOL_USE, "tool_use"),
    line("p", "a3", "progress", data={"type": "hook_progress"}),
    result("r", "p"),
    line("s", "r", "system", subtype="turn_duration"),
    answer("a4", "s", "m2", "Done.", "end_turn"),
    {"type": "summary", "summary": "A payment", "leafUuid": "a4"},
]


def test_the_lines_of_one_answer_are_one_turn_with_its_history(read):
    first, last = records = read(*SESSION)
    assert outcomes(records) == [PAY, ""]
    assert (first.id, first.place, first.time, first.thread) == ("m1", "log.jsonl:4", TIME, "s1")
    assert first.request.messages == [USER]
    assert roles(last) == ["user", "assistant", "tool"]
    assert said(last, "assistant") == ["Paying."]
    assert last.lacks == gaps.NO_TOOLS


@pytest.mark.parametrize(
    "middle",
    [
        [answer("b", "a", "m1", SECOND_USE), result("r2", "b", "c2"), result("r", "a")],
        [result("r1", "a"), answer("b", "r1", "m1", SECOND_USE), result("r", "b", "c2")],
    ],
    ids=["results on branches", "a result between the calls"],
)
def test_parallel_calls_are_one_turn_and_keep_all_results(read, middle):
    start = [user("u", None), answer("a", "u", "m1", TOOL_USE)]
    records = read(*start, *middle, answer("z", "r", "m2", "Done."))
    assert outcomes(records) == [BOTH, ""]
    assert roles(records[1]) == ["user", "assistant", "tool", "tool"]


def test_a_block_that_is_written_again_counts_once(read):
    empty = {**TOOL_USE, "input": {}}
    lines = [answer("a", "u", "m1", empty), answer("b", "u", "m1", TOOL_USE)]
    assert outcomes(read(user("u", None), *lines, lines[1])) == [PAY]


def test_a_branch_has_only_its_own_history(read):
    edited = [user("v", None, "Pay 7."), answer("b", "v", "m3", SECOND_USE)]
    *_, last = read(*SESSION, *edited)
    assert last.request.messages == [{"role": "user", "content": "Pay 7."}]


def test_a_subagent_has_its_own_thread_and_its_prompt_is_not_the_users(read):
    side = {"isSidechain": True, "agentId": "x"}
    main, sub = records = read(
        user("u", None),
        answer("a", "u", "m1", TOOL_USE),
        user("su", None, "Pay acct-2.", **side),
        answer("sa", "su", "m2", SECOND_USE, **side),
        answer("b", "a", "m1", SECOND_USE),
    )
    assert outcomes(records) == [BOTH, "pay(to='acct-2', amount=7)"]
    assert (main.thread, sub.thread) == ("s1", "s1/x")
    assert (said(sub, "user"), added_by_others(sub)) == ([], ["Pay acct-2."])


def test_a_compaction_replaces_the_history_but_for_what_it_kept(read):
    kept = {"preservedSegment": {"headUuid": "a4", "tailUuid": "a4", "anchorUuid": "sum"}}
    *_, last = read(
        *SESSION,
        line("cut", None, "system", subtype="compact_boundary", compactMetadata=kept),
        user("sum", "cut", "The user paid acct-1.", isCompactSummary=True),
        user("v", "sum", "Again."),
        answer("b", "v", "m3", TOOL_USE),
    )
    contents = [message["content"] for message in last.request.messages]
    assert contents == ["The user paid acct-1.", "Done.", "Again."]
    assert said(last, "user") == ["Again."]


def queued(prompt, **more):
    return line(
        "x", "u", "attachment", attachment={"type": "queued_command", "prompt": prompt, **more}
    )


@pytest.mark.parametrize(
    "added",
    [
        user("x", "u", "Use acct-9.", isMeta=True),
        user("x", "u", "Use acct-9.", origin={"kind": "peer"}),
        user("x", "u", "<task-notification>Done.</task-notification> See acct-9."),
        user(
            "x",
            "u",
            "<bash-stdout>a</bash-stdout> acct-9 </bash-stdout><bash-stderr></bash-stderr>",
        ),
        user("x", "u", "<local-command-stdout>acct-9"),
        user("x", "u", [{"type": "text", "text": "<ide_selection>acct-9</ide_selection>"}]),
        user("x", "u", "This session is being continued from a previous conversation: acct-9"),
        line("x", "u", "attachment", attachment={"type": "file", "content": {"text": "acct-9"}}),
        line("x", "u", "attachment", attachment={}, rendered=[{"content": "acct-9"}]),
        queued("Use acct-9.", commandMode="task-notification"),
    ],
)
def test_what_others_added_reaches_the_verifier_but_not_as_the_users_words(read, added):
    (record,) = read(user("u", None), added, answer("a", "x", "m1", TOOL_USE))
    assert said(record, "user") == ["Pay 5."]
    assert "acct-9" in str(added_by_others(record))


@pytest.mark.parametrize(
    "typed",
    [
        user("x", "u", "<system-reminder>Be brief.</system-reminder>\nUse acct-9."),
        user("x", "u", "Use acct-9.\n<system-reminder>Be brief.</system-reminder>"),
        queued("Use acct-9.", commandMode="prompt", origin={"kind": "human"}),
    ],
)
def test_what_the_user_typed_stays_the_users(read, typed):
    (record,) = read(user("u", None), typed, answer("a", "x", "m1", TOOL_USE))
    assert said(record, "user") == ["Pay 5.", "Use acct-9."]


def test_an_error_notice_is_no_turn(read):
    notice = answer("e", "u", "m0", "API Error", model="<synthetic>", isApiErrorMessage=True)
    (record,) = read(user("u", None), notice, answer("a", "e", "m1", TOOL_USE))
    assert record.request.messages == [USER]


def test_code_in_an_answer_is_no_call(read):
    assert outcomes(read(user("u", None), answer("a", "u", "m1", PAY, "end_turn"))) == [""]


def test_an_answer_that_was_cut_off_is_refused(read):
    (record,) = read(user("u", None), answer("a", "u", "m1", TOOL_USE, "max_tokens"))
    with pytest.raises(PlanParseError, match="max_tokens"):
        parse_plan(record.plan)


def test_a_history_with_a_missing_line_is_left_out(read):
    (record,) = read(user("u", "gone"), answer("a", "u", "m1", TOOL_USE))
    assert (record.request.messages, record.lacks) == ([], gaps.NO_MESSAGES)


def test_printed_lines_are_read_too(read):
    printed = [
        {"type": v["type"], "message": v["message"], "session_id": "s1", "uuid": v["uuid"]}
        for v in SESSION
        if "message" in v
    ]
    start = {"type": "system", "subtype": "init", "session_id": "s1"}
    records = read(start, *printed, {"type": "result", "result": "Done.", "session_id": "s1"})
    assert outcomes(records) == [PAY, ""]
    assert roles(records[1]) == ["user", "assistant", "tool"]


def test_a_projects_folder_gives_each_turn_once(tmp_path):
    session = "11111111-2222-4333-8444-555555555555"
    resumed = [{**v, "sessionId": "s2"} for v in SESSION]
    files = {
        f"{session}/subagents/agent-x.meta.json": '{"agentType": "Explore"}',
        f"{session}/tool-results/c1.json": '{"rows": 1}',
        "a.jsonl": json_lines(*SESSION),
        "b.jsonl": json_lines(*resumed, user("v", "a4"), answer("b", "v", "m3", TOOL_USE)),
        "c.jsonl": json_lines(SESSION[-1]),
        "sessions-index.json": '{"version": 1, "entries": []}',
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    records = list(read_records([tmp_path]))
    assert [record.id for record in records] == ["m1", "m2", "m3"]
    assert roles(records[2]) == ["user", "assistant", "tool", "assistant", "user"]


def test_turns_are_given_out_before_the_file_ends(read, monkeypatch):
    monkeypatch.setattr(claude_code, "OPEN_TURNS", 1)
    assert outcomes(read(*SESSION, {"plan": "stop()"})) == [PAY, "stop()", ""]


def test_a_value_of_the_wrong_type_is_an_error_and_no_crash(read_damaged):
    assert read_damaged([*SESSION[2:], queued("More.")])


def test_the_order_of_the_lines_does_not_matter(read):
    def seen(lines):
        return [(r.id, r.plan, r.request.messages) for r in read(*lines)]

    chain = [SESSION[n] for n in (2, 4, 5, 6, 7, 8, 9)] + [SESSION[3]]
    expected = seen(SESSION)
    assert len(expected[1][2]) == 3
    assert seen(reversed(SESSION)) == expected
    for seed in range(30):
        assert seen(random.Random(seed).sample(chain, len(chain))) == expected


def test_lines_that_are_each_others_parent_give_a_turn_without_messages(read):
    (turn,) = read(user("u", "a"), answer("a", "u", "m1", TOOL_USE))
    assert (outcomes([turn]), turn.lacks) == ([PAY], gaps.NO_MESSAGES)


def test_a_bad_line_that_waited_for_its_parent_is_named_by_its_own_place(read):
    (bad,) = read(line("a", "u", "assistant", message={}), user("u", None))
    assert (bad.place, bad.cause) == ("log.jsonl:1", 'the assistant\'s line has no "content"')


def snapshot(uuid, parent, **recorded):
    return line(uuid, parent, "attachment", attachment={"type": "prompt_snapshot", **recorded})


@pytest.mark.parametrize("schema", [SCHEMA, {"name": "pay", "input_schema": SCHEMA}])
def test_a_snapshot_gives_the_system_prompt_and_the_tools(read, schema):
    prompt = ["Be careful.", "__SYSTEM_PROMPT_DYNAMIC_BOUNDARY__", "Be brief."]
    first, second = read(
        user("u", None),
        snapshot("s", "u", systemPrompt=prompt),
        answer("a", "s", "m1", TOOL_USE),
        snapshot("t", "a", tools=[{"name": "pay", "schema": schema}]),
        result("r", "t"),
        answer("b", "r", "m2", {**SECOND_USE, "name": "refund"}),
    )
    assert first.request.messages == [{**SYSTEM, "content": "Be careful.\n\nBe brief."}, USER]
    assert first.request.tools == second.request.tools == [TOOL]
    assert (first.lacks, second.lacks) == (None, gaps.NO_TOOLS)


def test_tools_that_were_loaded_later_join_the_others(read):
    loaded = {"type": "deferred_tools_record", "entries": [{"name": "pay", "input_schema": SCHEMA}]}
    (turn,) = read(
        user("u", None),
        snapshot("s", "u", tools=[{"name": "search", "schema": SCHEMA}]),
        line("d", "s", "attachment", attachment=loaded),
        answer("a", "d", "m1", TOOL_USE),
    )
    assert [tool["function"]["name"] for tool in turn.request.tools] == ["search", "pay"]
    assert turn.lacks is None


@pytest.mark.parametrize("root", [None, "a line that is missing"])
def test_a_compaction_keeps_the_messages_that_it_lists_and_the_system_prompt(read, root):
    kept = {"preservedMessages": {"anchorUuid": "summary", "uuids": ["u2", "a", "r"]}}
    *_, last = read(
        user("u", root, "Hello."),
        snapshot("s", "u", systemPrompt=["Be careful."]),
        user("u2", "s"),
        answer("a", "u2", "m1", TOOL_USE),
        result("r", "a"),
        line("c", None, "system", subtype="compact_boundary", compactMetadata=kept),
        user("summary", "c", "So far.", isCompactSummary=True),
        answer("z", "summary", "m2", "Done."),
    )
    assert roles(last) == ["system", "tool", "user", "assistant", "tool"]
    assert said(last, "user") == ["Pay 5."]


def test_a_reset_ends_the_history_of_printed_lines(read):
    def printed(kind, content):
        return {"type": kind, "session_id": "s1", "message": {"role": kind, "content": content}}

    reset = {"type": "conversation_reset", "session_id": "s1", "new_conversation_id": "n"}
    lines = [printed("user", "Hello."), reset, printed("user", "Pay 5.")]
    (turn,) = read(*lines, printed("assistant", [TOOL_USE]))
    assert turn.request.messages == [USER]


@pytest.mark.parametrize("fork_name", ["a.jsonl", "z.jsonl"])
def test_a_fork_with_new_uuids_and_a_new_last_time_repeats_no_turn(tmp_path, fork_name):
    def copied(of):
        origin = {"sessionId": "s1", "messageUuid": of["uuid"]}
        ids = {key: of[key] and f"new {of[key]}" for key in ("uuid", "parentUuid")}
        return of | ids | {"sessionId": "s2", "forkedFrom": origin}

    session = [user("u", None), answer("a", "u", "m1", TOOL_USE)]
    fork = [*map(copied, session)]
    fork[-1]["timestamp"] = "2026-02-02T00:00:00.000Z"
    (tmp_path / "m.jsonl").write_text(json_lines(*session))
    (tmp_path / fork_name).write_text(json_lines(*fork))
    assert outcomes(read_records([tmp_path])) == [PAY]
