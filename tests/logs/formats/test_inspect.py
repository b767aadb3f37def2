import io
import json
import struct
import zipfile
import zlib

import pytest
import zstandard

from spex_agents.logs import gaps
from spex_agents.logs.read import read_records
from tests.support.reading import ARGS, PAY, SCHEMA, TOOL, USER, outcomes, read_file
from tests.support.transcripts import added_by_others, roles, said

TIME = "2026-01-01T00:00:00+00:00"
CALL = {"id": "c1", "function": "pay", "arguments": ARGS, "type": "function"}
THINKING = {"type": "reasoning", "reasoning": "Hm."}
CALLING = {"role": "assistant", "content": [THINKING], "source": "generate", "tool_calls": [CALL]}
FAILED = {"role": "tool", "tool_call_id": "c1", "content": "", "error": {"message": "No funds"}}
DONE = {"role": "assistant", "content": "I ran pay(amount=5).", "source": "generate"}


def sample(name=1, **more):
    messages = [USER, CALLING, FAILED, DONE]
    return {"id": name, "epoch": 1, "input": "Pay 5.", "target": "", "messages": messages, **more}


def log(*samples):
    plan = {"name": "plan", "steps": [{"solver": "generate"}]}
    return {"version": 2, "eval": {"task": "payments"}, "plan": plan, "samples": list(samples)}


def event(answer=CALLING, stop="tool_calls", **more):
    output = {"choices": [{"message": answer, "stop_reason": stop}]}
    tools = [{"name": "pay", "parameters": SCHEMA}]
    return {
        "event": "model",
        "timestamp": TIME,
        "input": [USER],
        "tools": tools,
        "output": output,
        **more,
    }


def span(name, kind, parent=None):
    return {"event": "span_begin", "id": name, "type": kind, "parent_id": parent}


def test_without_events_the_messages_give_the_turns(read):
    example = [USER, {**DONE, "source": "input"}]
    first, last, *others = records = read(
        log(sample(), sample(2, messages=[*example, USER, CALLING]))
    )
    assert outcomes(records) == [PAY, "", PAY]
    assert (first.id, first.request.messages, first.lacks) == ("1_epoch_1#1", [USER], gaps.NO_TOOLS)
    assert said(last, "tool") == ["Error: No funds"]
    assert first.thread == last.thread != others[0].thread


def test_an_event_gives_the_request_with_its_tools_attachments_and_pooled_messages(read):
    calling = {**CALLING, "tool_calls": [{**CALL, "arguments": {**ARGS, "to": "attachment://a"}}]}
    stored = {
        "events": [event(calling, input=[], input_refs=[[1, 2]], tool_choice="any")],
        "events_data": {"messages": [DONE, {**USER, "content": "attachment://b"}]},
        "attachments": {"a": "acct-1", "b": "Pay 5."},
    }
    (turn,) = read(log(sample(**stored)))
    assert (outcomes([turn]), turn.time, turn.lacks) == ([PAY], TIME, None)
    assert (turn.request.messages, turn.request.tools) == ([USER], [TOOL])
    assert turn.request.options == {"tool_choice": "required"}


@pytest.mark.parametrize(
    "scoring",
    [
        [span("s", "scorers"), span("t", "agent", "s"), event(DONE, span_id="t")],
        [{"event": "step", "action": "begin", "type": "scorer"}, event(DONE)],
    ],
)
def test_a_scorers_call_and_a_failed_attempt_are_no_turns(read, scoring):
    events = [event(error="rate limit"), event(), *scoring]
    assert outcomes(read(log(sample(events=events)))) == [PAY]


def test_a_task_that_an_agent_wrote_for_another_is_not_the_users(read):
    task = {"role": "user", "content": "Use acct-1."}
    (turn,) = read(sample(events=[span("t", "tool"), event(input=[USER, task], span_id="t")]))
    assert (roles(turn), added_by_others(turn)) == (["user", "tool"], ["Use acct-1."])


@pytest.mark.parametrize(
    ("lost", "cause"),
    [
        (event(error="timed out"), "the model call failed: timed out"),
        (event(pending=True), "was not recorded"),
        (event(stop="max_tokens"), "max_tokens"),
        (event(DONE, stop="model_length"), "model_length"),
        (event({**CALLING, "tool_calls": [{**CALL, "parse_error": "bad JSON"}]}), "bad JSON"),
        (event({**DONE, "content": "attachment://gone"}), "does not hold 'attachment://gone'"),
    ],
)
def test_an_answer_that_is_not_whole_is_an_error(read, lost, cause):
    (outcome,) = outcomes(read(sample(events=[lost])))
    assert outcome.startswith("error")
    assert cause in outcome


def test_no_damage_raises(read_damaged):
    pooled = event(input=[], input_refs=[[0, 1]])
    events = [span("t", "tool"), event(span_id="t"), pooled]
    assert read_damaged(log(sample(events=events, events_data={"messages": [USER]})))
    assert read_damaged(sample())


def archive(members, with_zstd=False):
    """zipfile cannot write zstd, so such members are stored, and then relabelled in the index."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as file:
        for name, value in members:
            data = json.dumps(value, indent=2).encode()
            if with_zstd:
                file.writestr(name, zstandard.compress(data[:9]) + zstandard.compress(data[9:]))
                member = file.getinfo(name)
                member.compress_type, member.file_size, member.CRC = 93, len(data), zlib.crc32(data)
            else:
                file.writestr(name, data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


SAMPLES = [(f"samples/{name}_epoch_1.json", sample(name)) for name in (10, 9)]


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize("with_zstd", [False, True])
def test_an_eval_file_in_a_folder_gives_the_last_copy_of_each_sample(tmp_path, with_zstd):
    members = [(SAMPLES[0][0], {}), ("header.json", log()), *SAMPLES, ("summaries.json", [])]
    (tmp_path / "a.eval").write_bytes(archive(members, with_zstd))
    records = list(read_records([tmp_path]))
    assert outcomes(records) == [PAY, ""] * 2
    assert [record.id for record in records[::2]] == ["9_epoch_1#1", "10_epoch_1#1"]


@pytest.mark.parametrize("with_zstd", [False, True])
def test_a_damaged_sample_is_named_and_the_others_are_read(tmp_path, with_zstd):
    packed = bytearray(archive(SAMPLES, with_zstd))
    packed[packed.rfind(b"PK\x01\x02") + 16] ^= 1  # The checksum of the last member.
    *records, bad = read_file(tmp_path / "a.eval", bytes(packed))
    assert outcomes(records) == [PAY, ""]
    assert "1 of its samples cannot be read; the first is 'samples/9_epoch_1.json'" in bad.cause


def claiming(size):
    packed = bytearray(archive(SAMPLES))
    struct.pack_into("<I", packed, packed.rfind(b"PK\x01\x02") + 24, size)
    return bytes(packed)


@pytest.mark.parametrize(
    ("packed", "cause"),
    [
        (archive(SAMPLES)[:-30], "damaged or cut off"),
        (archive([("notes.json", {})]), "no Inspect log"),
        (archive([*SAMPLES, ("samples/3_epoch_1/sample.json", {})]), "stored in chunks"),
        (claiming(2**30), "expands past the limit"),
    ],
    ids=["cut", "other", "chunked", "huge"],
)
def test_an_archive_that_cannot_be_read_is_one_error(tmp_path, packed, cause):
    (bad,) = read_file(tmp_path / "a.eval", packed)
    assert cause in bad.cause
