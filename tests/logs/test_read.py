import gzip
import io
import json
import os
import pickle
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spex_agents.errors import InputError
from spex_agents.logs.read import read_batches, read_records
from spex_agents.records import framing, sources
from spex_agents.records.record import BadRecord, Record
from tests.support.reading import CALLING, PAY, USER, json_lines, outcomes, read_file

RECORDS = [
    {"id": "a", "plan": 'say(text="Zoë } ] \\" 💶")', "references": [{"nested": [[], {}]}]},
    {"id": "b", "plan": "add(n=2)"},
    {"id": "c", "plan": "add(n=3)"},
]
CLEAN = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)
GOOD = b'{"id": "good", "plan": "add(n=1)"}\n'

LAYOUTS = {
    "lines": CLEAN,
    "no final line end": CLEAN.rstrip(),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "blank lines": "\n \n" + CLEAN.replace("\n", " \n\t\n  "),
    "joined files with marks": "".join("\ufeff" + line for line in CLEAN.splitlines(True)),
    "concatenated": CLEAN.replace("\n", ""),
    "concatenated on one line": CLEAN.replace("\n", " ") + "\n",
    "array": json.dumps(RECORDS),
    "array on one line": json.dumps(RECORDS) + "\n",
    "array of lines": "[\n" + ",\n".join(map(json.dumps, RECORDS)) + "\n]\n",
    "pretty array": json.dumps(RECORDS, indent=2),
    "unindented array": json.dumps(RECORDS, indent=0),
    "pretty documents": "\n".join(json.dumps(record, indent=4) for record in RECORDS),
    "mixed": json_lines(RECORDS[0]) + json.dumps(RECORDS[1], indent=1) + json_lines(RECORDS[2:]),
    "page of an API": json.dumps({"data": RECORDS, "meta": {"page": 1}}),
}


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log.jsonl"


@pytest.fixture(params=[7, sources.CHUNK_BYTES], ids=["small reads", "large reads"])
def _any_read_size(request, monkeypatch):
    monkeypatch.setattr(sources, "CHUNK_BYTES", request.param)


def contents(records):
    return [(record.id, record.plan, list(record.references)) for record in records]


EXPECTED = [(record["id"], record["plan"], record.get("references", [])) for record in RECORDS]


@pytest.mark.usefixtures("_any_read_size")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout_does_not_matter(log, layout):
    assert contents(read_file(log, LAYOUTS[layout])) == EXPECTED


@pytest.mark.usefixtures("_any_read_size")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encoding_and_gzip_are_found_from_content(log, encoding, pack):
    assert contents(read_file(log, pack(LAYOUTS["windows"].encode(encoding)))) == EXPECTED


def test_gzip_files_may_be_joined_and_piped(monkeypatch):
    data = b"".join(gzip.compress(line) for line in CLEAN.encode().splitlines(True))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    records = list(read_records(["-"]))
    assert contents(records) == EXPECTED
    assert records[2].place == "<stdin>:3"


BAD_LINES = [
    (b"starting up", "unknown format: expected JSON or JSON Lines, found 'starting up'"),
    (b"[INFO] starting up", "invalid JSON"),
    (b'{"plan": "add(n=', "invalid JSON: it is cut off"),
    (b'{"plan": ', "invalid JSON: it is cut off"),
    (b'{"plan": "x", "references": [', "invalid JSON: it is cut off"),
    (b'{"plan": {"a": 1}', "invalid JSON: it is cut off"),
    (b'[{"plan": "add(n=', "invalid JSON: it is cut off"),
    (b'{"plan": "x",}', "invalid JSON: trailing comma at column 14"),
    (b'{"plan": "x"}, "references": ["y"]}', "invalid JSON: trailing characters"),
    (b'{"plan": "caf\xe9"}', "not valid UTF-8 (byte 0xe9)"),
    (b'{"plan": {"amount": 5, "amount": 5000}}', 'repeated key "amount"'),
    (b'{"plan": {"a": "\\ud83d", "amount": 5, "\\u0061mount": 5000}}', 'repeated key "amount"'),
    (b'{"plan": ' + b"[" * 5000 + b"]" * 5000 + b"}", "deeper than the limit of 200 levels"),
    (b'{"plan": ' + b"[" * 5000, "deeper than the limit of 200 levels"),
    (b"[1, 2]", "unknown format: [1, 2] is not an object"),
    (b"null", "unknown format"),
    (b'{"colour": "red"}', "unknown format: an object with the keys ['colour']"),
    (b"\x00\x00\x00\x00\x00", "unknown format"),
]


@pytest.mark.usefixtures("_any_read_size")
@pytest.mark.parametrize("before", [0, 2])
@pytest.mark.parametrize(("line", "cause"), BAD_LINES, ids=range(len(BAD_LINES)))
def test_a_bad_line_costs_only_itself(log, before, line, cause):
    records = read_file(log, GOOD * before + line + b"\n" + GOOD * 3)
    bad = records.pop(before)
    assert cause in bad.cause
    assert bad.place.removesuffix("[0]") == f"{log}:{before + 1}"
    assert [record.id for record in records] == ["good"] * (before + 3)
    assert records[-1].place == f"{log}:{before + 4}"


@pytest.mark.parametrize("layout", ["pretty array", "pretty documents", "array of lines"])
@pytest.mark.parametrize("damage", ['"add(n=2)', '["add(n=2)"', '"add(n=2)", "id": "z"'])
def test_a_broken_document_costs_only_itself(log, layout, damage):
    first, bad, last = read_file(log, LAYOUTS[layout].replace('"add(n=2)"', damage))
    assert (first.id, last.id) == ("a", "c")
    assert bad.cause.startswith("invalid JSON")


def test_one_bad_item_of_a_one_line_array_costs_only_itself(log):
    records = read_file(log, LAYOUTS["array on one line"].replace('"b"', "b"))
    assert [record.id for record in records] == ["a", f"{log}:1[1]", "c"]


def test_an_array_that_is_cut_off_between_items_is_reported(log):
    *records, bad = read_file(log, LAYOUTS["pretty array"].removesuffix("]"))
    assert contents(records) == EXPECTED
    assert bad.cause == "the array that opens on line 1 is cut off"


def test_half_of_an_emoji_is_still_text(log):
    (record,) = read_file(log, b'{"plan": "cut \\ud83d"}')
    assert record.plan == "cut \ud83d"


def test_a_bad_unit_of_utf16_costs_only_its_line(log):
    text = '{"plan": "\ud83d"}\n' + GOOD.decode()
    bad, good = read_file(log, text.encode("utf-16", "surrogatepass"))
    assert "the encoding is not valid" in bad.cause
    assert good.id == "good"


def test_a_cut_off_gzip_keeps_what_came_before(log):
    packed = gzip.compress(json_lines(*({"id": n, "plan": "x"} for n in range(2000))).encode())
    *records, bad = read_file(log, packed[: len(packed) // 2])
    assert len(records) > 500
    assert [record.id for record in records] == [str(n) for n in range(len(records))]
    assert (bad.place, bad.cause) == (f"{log}:{len(records) + 1}", "the gzip data is cut off")


def test_a_gzip_with_a_wrong_checksum_is_reported(log):
    packed = bytearray(gzip.compress(GOOD))
    packed[-6] ^= 1
    assert "the gzip data is damaged" in read_file(log, bytes(packed))[-1].cause


@pytest.mark.parametrize("huge", ['{"plan": "%s"}', '{\n  "plan": "%s"\n}', "%s"])
def test_a_document_over_the_size_limit_is_skipped(log, monkeypatch, huge):
    monkeypatch.setattr(framing, "MAX_DOCUMENT_BYTES", 2 * 2**20)
    bad, good = read_file(log, (huge % ("x" * 5 * 2**20) + "\n").encode() + GOOD)
    assert (bad.place, bad.cause) == (f"{log}:1", "larger than the limit of 2 MiB")
    assert good.id == "good"


def test_ids_say_where_a_record_came_from(log):
    plan = {"plan": "x"}
    text = json_lines(plan, [plan, plan]) + json.dumps(plan) * 2 + "\n"
    places = ["1", "2[0]", "2[1]", "3", "3:14"]
    assert [record.id for record in read_file(log, text)] == [f"{log}:{p}" for p in places]


def test_folders_are_read_in_sorted_order_without_their_other_files(tmp_path):
    (tmp_path / "b").mkdir()
    for name in ("c.jsonl", "b/z.json", "a.log", "b/y.jsonl.1", ".hidden.json"):
        (tmp_path / name).write_text(json_lines({"id": name, "plan": "x"}))
    (tmp_path / "policy.toml").write_text("[tools.pay]\n")
    (tmp_path / "archive.zip").write_bytes(b"PK\x03\x04")
    names = [record.id for record in read_records([tmp_path])]
    assert names == ["a.log", "b/y.jsonl.1", "b/z.json", "c.jsonl"]


def test_a_missing_file_is_refused_before_any_work(log):
    log.write_bytes(GOOD)
    with pytest.raises(InputError, match=r"absent\.jsonl: No such file"):
        read_records([log, log.with_name("absent.jsonl")])


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="the folder holds no JSON"):
        read_records([tmp_path])


@pytest.mark.parametrize("text", ["", "\n\n", "[]", '{"resourceSpans": []}\n' * 600])
def test_input_without_a_record_is_no_success(log, text):
    with pytest.raises(InputError, match=r"log\.jsonl: no model turn found"):
        read_file(log, text)


def test_an_unknown_format_name_lists_the_known_ones(log):
    with pytest.raises(InputError, match="unknown format 'csv'; choose from batch, claude-code"):
        read_file(log, GOOD, "csv")


def test_a_named_format_overrides_detection(log):
    text = json_lines({"plan": "premium", "messages": [USER, CALLING]}, {"colour": "red"})
    assert outcomes(read_file(log, text, "conversation")) == [
        PAY,
        "error: not in the conversation format: an object with the keys ['colour']",
    ]


def test_a_file_of_another_kind_is_named_and_the_next_is_read(tmp_path):
    (tmp_path / "a.json").write_bytes(b"PAR1....")
    (tmp_path / "b.json").write_bytes(GOOD)
    bad, good = read_records([tmp_path])
    assert "this is a Parquet file" in bad.cause
    assert good.id == "good"


def test_a_long_file_in_no_known_format_is_given_up_unless_one_is_named(log):
    text = b"id,plan\n" * 5000 + GOOD
    records = read_file(log, text)
    assert len(records) == 101
    assert "none of the first 100 lines holds a record" in records[-1].cause
    assert read_file(log, text, "plain")[-1].id == "good"


def test_batches_leave_the_decoding_to_workers(log):
    log.write_bytes(gzip.compress(GOOD * 1000))
    batches = [pickle.loads(pickle.dumps(batch)) for batch in read_batches([log], size=100)]
    assert sum(len(batch.ready) for batch in batches) == 100
    assert [len(list(batch.records())) for batch in batches] == [100] * 10
    assert sum(batch.size_bytes for batch in batches) == log.stat().st_size


def test_a_conversation_after_plain_records_is_not_cut_between_batches(log):
    log.write_text(GOOD.decode() * 9 + json_lines(*[USER, CALLING] * 10))
    records = [record for batch in read_batches([log], size=4) for record in batch.records()]
    assert [len(record.request.messages) for record in records[9:]] == list(range(1, 20, 2))


@pytest.mark.parametrize("parts", [[GOOD, GOOD], [b"[\n" + GOOD, b"," + GOOD]])
def test_a_slow_pipe_is_not_held_back(monkeypatch, parts):
    reading, writing = os.pipe()
    stdin, pipe = os.fdopen(reading), os.fdopen(writing, "wb", 0)
    with stdin, ThreadPoolExecutor(1) as pool, pipe:
        monkeypatch.setattr(sys, "stdin", stdin)
        records = read_records(["-"])
        for part in parts:
            pipe.write(part)
            assert pool.submit(next, records).result(timeout=30).id == "good"


@pytest.mark.parametrize("layout", ["%s\n", "[%s]"], ids=["lines", "array"])
def test_a_large_file_is_streamed(log, layout):
    lines = [json.dumps({"plan": "x" * 8000})] * 4000
    log.write_text(layout % ("\n" if layout == "%s\n" else ",").join(lines))
    tracemalloc.start()
    try:
        count = sum(isinstance(record, Record) for record in read_records([log]))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count == 4000
    assert peak < log.stat().st_size / 4


FRAGMENTS = [GOOD, GOOD.strip(), *(bytes([byte]) for byte in b'{}[]",:\\\n\r x\xff'), b'"plan"']


@given(st.lists(st.sampled_from(FRAGMENTS), max_size=25).map(b"".join))
def test_no_noise_hides_itself_or_all_of_the_records_after_it(tmp_path_factory, noise):
    path = tmp_path_factory.getbasetemp() / "noise.jsonl"
    records = read_file(path, GOOD + noise + b"\n" + GOOD * 3)
    assert [record.id for record in records if isinstance(record, Record)][-3:] == ["good"] * 3
    if b"x" in noise:
        assert any(isinstance(record, BadRecord) for record in records)
