import csv
import gzip
import io
import json

import pytest

from spex_agents.logs import gaps
from spex_agents.logs.read import read_records
from spex_agents.records import sources
from tests.support.reading import CALLING, DONE, PAY, RESULT, TOOL, outcomes, read_file

HEADER = ["id", "traceId", "type", "startTime", "input", "output", "comments"]
USER = {"role": "user", "content": 'Pay 5 to Zoë; say "thanks",\nplease.'}
TIME = "2026-01-01T00:00:01.000Z"


def row(name, time, messages, output, kind="GENERATION"):
    asked = json.dumps({"messages": messages, "tools": [TOOL]}, ensure_ascii=False)
    return [name, "t1", kind, time, asked, json.dumps(output), '[\n  {"text": "ok"}\n]']


ROWS = [
    row("late", "2026-01-01T00:00:03.000Z", [USER, CALLING, RESULT], DONE),
    row("tool", "2026-01-01T00:00:02.000Z", [], "sent", "TOOL"),
    row("early", TIME, [USER], CALLING),
]


def table(rows=ROWS, header=HEADER, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows([header, *rows])
    return text.getvalue()


@pytest.fixture
def export(tmp_path):
    return tmp_path / "export.csv"


SAVED = {
    "as exported": table(quoting=csv.QUOTE_ALL),
    "excel": table(lineterminator="\r\n").encode("utf-8-sig"),
    "semicolons": "sep=;\n" + table(delimiter=";"),
    "unicode text": table(delimiter="\t").encode("utf-16"),
    "title and empty rows": "Export,,\n\n" + table([[""] * 7, *ROWS, []]),
    "other headings": table(header=["ID", "Trace ID", "Type", "Start Time", "Input", "Output", ""]),
    "other order": table([r[::-1] for r in ROWS], HEADER[::-1]),
    "joined": table(ROWS[:1]) + table(ROWS[1:]),
    "gzip": gzip.compress(table().encode()),
    "encoded twice": table([[*r[:4], *map(json.dumps, r[4:])] for r in ROWS]),
    "no type": table([r[:2] + r[3:] for r in ROWS[::2]], HEADER[:2] + HEADER[3:]),
}


@pytest.mark.parametrize("read_size", [7, 2**18])
@pytest.mark.parametrize("form", SAVED)
def test_each_way_to_save_it_gives_the_same_turns(export, monkeypatch, form, read_size):
    monkeypatch.setattr(sources, "CHUNK_BYTES", read_size)
    first, _ = records = read_file(export, SAVED[form])
    assert outcomes(records) == [PAY, ""]
    assert (first.request.messages, first.request.tools) == ([USER], [TOOL])
    assert (first.id, first.time, first.thread) == ("early", TIME, "t1")


def test_a_row_is_placed_at_its_first_line(export):
    assert read_file(export, table())[0].place == f"{export}:8"


@pytest.mark.parametrize("time", ["1/2/26 0:00:01", "2026-01-01 00:00", "46023.00001"])
def test_rewritten_times_are_not_guessed_and_the_order_holds(export, time):
    records = read_file(export, table([[*r[:3], time, *r[4:]] for r in ROWS]))
    assert [(record.id, record.time) for record in records] == [("early", None), ("late", None)]


def test_a_cell_may_be_longer_than_the_csv_modules_default_limit(export):
    long = {"role": "user", "content": "x" * 200_000}
    (record,) = read_file(export, table([row("g", TIME, [long], CALLING)]))
    assert record.request.messages == [long]


def test_cells_that_a_spreadsheet_cut_short_are_not_read_in_part(export):
    *known, asked, answered, _ = ROWS[2]
    (record,) = read_file(export, table([[*known, asked[:-9], answered]]))
    assert (outcomes([record]), record.lacks) == ([PAY], gaps.NO_MESSAGES)
    (record,) = read_file(export, table([[*known, asked, answered[:-9]]]))
    assert "cut off" in record.cause


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table(ROWS[2:])[:-9], "cut off inside a quoted cell"),
        (table(ROWS[2:]).encode("cp1252"), "save it as UTF-8"),
        (table([[*ROWS[2], "more"]]), "the row has 8 cells, but the header 7"),
        (table([["the rest of a long cell"]]), "no traceId or no type"),
        (table([[*ROWS[2], "{}"]], [*HEADER, "Output"]), "two columns are named 'output'"),
        ("id,timestamp,sessionId,input,output\nt1,,,a,b\n", "export observations"),
    ],
)
def test_a_fault_is_named(export, content, cause):
    (record,) = read_file(export, content)
    assert cause in record.cause


def test_a_folder_gives_its_exports_and_no_other_table(export):
    export.write_text(table())
    export.with_name("prices.csv").write_text("item,price\npen,2\n")
    assert outcomes(read_records([export.parent])) == [PAY, ""]
