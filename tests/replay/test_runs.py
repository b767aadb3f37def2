"""Turns grouped into runs, in logs that name no run."""

from dataclasses import replace
from pathlib import Path

from spex_agents.planlog.writer import PlanLog
from spex_agents.replay import runs
from tests.support.plan_logs import conversation, turn
from tests.support.replay import call, pay, payment, spex, write_log


def replay(records, *flags):
    return spex("replay", write_log(Path("log.jsonl"), records), "--json", *flags)


def turns(asked, call_ids, before=(), wrong=None):
    """A record for each call, with the calls before it as its history."""
    messages = [*before, {"role": "user", "content": asked}]
    for call_id in call_ids:
        planned = call(call_id, to="ACCT-1001", amount=9 if call_id == wrong else 1)
        yield {"messages": messages, "plan": planned, "references": [pay(1)]}
        messages = [*messages, planned, {"role": "tool", "tool_call_id": call_id, "content": "ok"}]


def first_lines(result):
    return [run and int(run.removeprefix("log.jsonl:")) for run in result.column("run")]


def test_runs_with_one_request_are_told_apart_even_when_their_turns_are_mixed():
    pairs = zip(turns("Pay", "abc"), turns("Pay", "xyz", wrong="y"), strict=True)
    result = replay([each for pair in pairs for each in pair])
    assert first_lines(result) == [1, 2] * 3
    assert "2 runs: 1 would be stopped, 1 would finish." in result.err


def test_a_repeated_run_with_the_same_call_ids_is_a_run_of_its_own():
    assert first_lines(replay([*turns("Pay", "ab"), "{oops", *turns("Pay", "ab")])) == [
        *(1, 1, None, 4, 4)
    ]


def test_calls_without_ids_and_a_system_prompt_that_changes_do_not_split_a_run():
    records = list(turns("Pay", [None, None, None]))
    for second, record in enumerate(records):
        record["messages"] = [{"role": "system", "content": f"{second} s"}, *record["messages"]]
    assert first_lines(replay(records)) == [1, 1, 1]


def test_examples_in_the_prompt_do_not_merge_runs():
    example = [{"role": "user", "content": "Example"}, call("e"), {"role": "tool", "content": "ok"}]
    assert first_lines(replay([*turns("A", "ab", example), *turns("B", "cd", example)])) == [
        *(1, 1, 3, 3)
    ]


def test_a_thread_is_one_run():
    said = [{"role": "user", "content": "Pay"}, {"role": "assistant", "content": "Who?"}]
    result = replay(
        [{"id": "chat", "messages": [*said, {"role": "user", "content": "Ann"}, call("a")]}]
    )
    assert result.column("run") == result.column("thread") == ["chat", "chat"]
    assert result.column("user_message") == ["Pay", "Ann"]
    assert result.column("now") == ["allow", "unknown"]
    assert "1 run: 1 cannot be judged." in result.err


def test_only_so_many_unnamed_runs_are_remembered(monkeypatch):
    monkeypatch.setattr(runs, "_OPEN_RUNS", 2)
    first, second = turns("Pay", "ab")
    assert first_lines(replay([first, payment(1), payment(2), second])) == [1, 2, 3, 4]


def test_a_full_temporary_folder_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(runs, "_SCHEMA", runs._SCHEMA + "PRAGMA max_page_count = 1;")
    result = replay(map(payment, range(400)))
    assert result.status == 2
    assert "a temporary file failed: database or disk is full" in result.err


def test_runs_that_continue_one_another_are_one_conversation():
    greeting = [{"role": "user", "content": "Hi"}, {"role": "assistant", "content": "Hello"}]
    openings = [{"messages": greeting[:1], "plan": "Hello"}] * 2
    payments = [each for asked in "AB" for each in turns(asked, "xy", greeting, wrong="y")]
    result = replay([*openings, *payments, *turns("Alone", "z")])
    assert "3 conversations: 2 would be stopped, 1 would finish." in result.err
    assert "5 runs: 2 would be stopped, 3 would finish." in result.err


def test_a_file_that_was_left_out_is_named_and_is_no_error():
    write_log(Path("log.jsonl"), [payment(1)])
    write_log(Path("journal.jsonl"), [{"type": "started", "agentId": "a"}])
    result = spex("replay", ".")
    assert result.status == 0
    assert "Left out 1 file that holds no model turn: journal.jsonl" in result.out


def test_a_gates_runs_are_one_conversation_by_their_thread_or_their_messages():
    entries = [*conversation("Ann", 3), *(replace(e, thread="t") for e in (turn("a"), turn("b")))]
    log = PlanLog(Path("plans.jsonl"))
    for entry in entries:
        log.append(replace(entry, run=entry.id))
    assert "2 conversations: 2 would finish.\n5 runs:" in spex("replay", "plans.jsonl").out
