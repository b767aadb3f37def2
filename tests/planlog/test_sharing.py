import json
from http import HTTPMethod
from itertools import chain

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spex_agents.chat.request import Request
from spex_agents.errors import InputError
from spex_agents.planlog import sharing
from spex_agents.planlog.chain import to_json
from spex_agents.planlog.sharing import Keys, Packer, Unpacker
from spex_agents.planlog.writer import PlanLog
from spex_agents.records.record import BadRecord
from tests.support.plan_logs import conversation, lines_of, read_back


def write(path, entries):
    for entry in entries:
        PlanLog(path, sync=False).append(entry)  # As a callback made for each request would.
    return path


def interleaved(length):
    return list(chain(*zip(*(conversation(name, length) for name in "abc"), strict=True)))


def test_a_log_grows_linearly_with_a_conversation(tmp_path):
    short, long = (
        write(tmp_path / str(length), conversation("a", length, padding="." * 1000)).stat().st_size
        for length in (50, 200)
    )
    assert long < 4.2 * short


def test_a_system_prompt_that_changes_does_not_repeat_the_history(tmp_path):
    def size(length):
        entries = list(conversation("a", length, padding="." * 1000))
        for number, entry in enumerate(entries):
            entry.request.messages.insert(0, {"role": "system", "content": f"It is {number}."})
        path = write(tmp_path / str(length), entries)
        assert [each.request for each in read_back(lines_of(path))] == [e.request for e in entries]
        return path.stat().st_size

    assert size(200) < 4.2 * size(50)


def test_many_long_conversations_are_each_written_whole_only_twice():
    packer = Packer()
    for length in (101, 103, 105):
        for name in range(200):
            request = Request([{"role": "user", "content": f"{name} {n}"} for n in range(length)])
            written = packer.pack(request, Keys.of(request))["messages"]
            assert len(written) == (length if length < 105 else 4)


def test_keys_that_refer_to_each_other_are_an_error(monkeypatch):
    monkeypatch.setattr(sharing, "_BYTES_IN_MEMORY", 0)
    unpacker, rest = Unpacker(), {"tools_key": "t", "tools": [], "options": {}}
    unpacker.unpack({"after": None, "messages": [{}] * 3, "message_keys": list("aba"), **rest})
    with pytest.raises(InputError, match="missing or damaged"):
        unpacker.unpack({"after": "a", "messages": [], "message_keys": [], **rest})


def test_the_loss_of_any_one_line_costs_no_other_record(tmp_path):
    entries = interleaved(8)
    lines = lines_of(write(tmp_path / "log", entries))
    assert "tools" not in lines[-1]["request"]
    assert len(lines[-1]["request"]["messages"]) == 4
    for lost in range(len(lines)):
        records = read_back(lines[:lost] + lines[lost + 1 :])
        kept = entries[:lost] + entries[lost + 1 :]
        assert [record.request for record in records] == [entry.request for entry in kept]


def test_a_record_whose_history_is_gone_is_an_error_and_never_a_shorter_request(tmp_path):
    lines = lines_of(write(tmp_path / "log", conversation("a", 6)))
    cause = "its earlier messages are on lines that are missing or damaged"
    assert read_back(lines[-1:]) == [BadRecord("a-5", "log", cause)]


def test_a_reader_keeps_older_parts_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(sharing, "_BYTES_IN_MEMORY", 10_000)
    entries = list(chain(*zip(*(conversation(name, 5) for name in range(100)), strict=True)))
    unpacker = Unpacker()
    for line, entry in zip(lines_of(write(tmp_path / "log", entries)), entries, strict=True):
        assert unpacker.unpack(line["request"]) == entry.request
        assert sum(len(to_json(part.value)) for part in unpacker._parts.values()) <= 10_000


# Each turn continues some earlier request, cut at any point, as retries and branches do.
branches = st.tuples(st.integers(0, 3), st.integers(0, 9), st.text("ab", max_size=3), st.booleans())


@given(st.lists(branches, max_size=40), st.sampled_from([500, 2000, 10**6]), st.integers(0, 40))
def test_any_history_reads_back_whatever_the_window_and_with_a_line_lost(turns, window, lost):
    packer, unpacker, histories = Packer(), Unpacker(), [[]]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sharing, "_BYTES_IN_MEMORY", window)
        patch.setattr(sharing, "_REMEMBERED_KEYS", 12)
        for number, (back, kept, texts, has_tools) in enumerate(turns):
            earlier = histories[max(0, len(histories) - 1 - back)][:kept]
            histories.append(earlier + [{"content": text * 40} for text in texts])
            system = [{"role": "system", "content": str(kept % 3)}] * (back % 3)
            request = Request(system + histories[-1], [{"name": "pay"}] * has_tools)
            packed = packer.pack(request, Keys.of(request))
            if number != lost:
                assert unpacker.unpack(packed) == request


def test_equal_requests_share_keys_whatever_objects_hold_them():
    word = "pay " * 3
    shared = Request([{"role": "user", "content": word, "name": word}])
    assert Keys.of(shared) == Keys.of(Request(json.loads(json.dumps(shared.messages))))
    get, put = (Keys.of(Request([{"content": verb}])) for verb in (HTTPMethod.GET, HTTPMethod.PUT))
    assert get != put
