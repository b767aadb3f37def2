import json

import pytest

from spex_agents.logs import traces
from tests.support.reading import (
    CALL_ITEM,
    CALLING,
    DONE,
    PAY,
    RESULT_ITEM,
    SCHEMA,
    SYSTEM,
    TOOL,
    USER,
    outcomes,
    paying,
)


def generation(name, output=CALLING, *, parent=None, second=0, asked=(USER,), **more):
    return {
        "id": name,
        "traceId": "t1",
        "type": "GENERATION",
        "parentObservationId": parent,
        "startTime": f"2026-01-01T00:00:{second:02}.000Z",
        "input": asked and json.dumps(asked),
        "output": output and json.dumps(output),
        **more,
    }


def download(*observations):
    hollow = [{**observation, "input": None, "output": None} for observation in observations]
    return {"trace": {"id": "t1", "observations": hollow}, "observations": list(observations)}


def ids(records):
    return [record.id for record in records]


@pytest.mark.parametrize(
    "export",
    [
        lambda observations: [download(*observations)],
        lambda observations: [{"id": "t1", "observations": observations}],
        lambda observations: [{"data": observations, "meta": {"page": 1}}],
        lambda observations: observations,
    ],
    ids=["download", "trace", "page", "lines"],
)
def test_generations_come_in_the_order_in_which_they_began(read, export):
    tool = generation("tool", "sent", type="TOOL", second=2)
    records = read(*export([generation("late", DONE, second=3), tool, generation("early")]))
    assert ids(records) == ["early", "late"]
    assert outcomes(records) == [PAY, ""]
    assert records[0].request.messages == [USER]


@pytest.mark.parametrize(
    "fields",
    [
        {"asked": {"messages": [USER], "tools": [TOOL]}},
        {"asked": [USER, {"role": "tool", "content": TOOL}]},
        {"metadata": {"tools": [json.dumps({"name": "pay", "inputSchema": SCHEMA})]}},
        {"metadata": json.dumps({"attributes": {"gen_ai.tool.definitions": json.dumps([TOOL])}})},
        {"modelParameters": {"tools": json.dumps([TOOL])}},
    ],
)
def test_tools_are_found_wherever_an_integration_puts_them(read, fields):
    (record,) = read(download(generation("g", **fields)))
    assert record.request.tools == [TOOL]
    assert record.request.messages == [USER]


def test_a_responses_call_gets_its_instructions_from_the_response(read):
    response = {"object": "response", "instructions": "Be careful.", "output": [CALL_ITEM]}
    (record,) = read(download(generation("g", response)))
    assert record.request.messages == [SYSTEM, USER]


def test_a_request_of_only_tool_results_gets_its_beginning_back(read):
    follow_up = generation("second", DONE, second=1, asked=[RESULT_ITEM])
    _, record = read(download(generation("first"), follow_up))
    assert [message["role"] for message in record.request.messages] == ["user", "assistant", "tool"]
    (alone,) = read(download(follow_up))
    assert alone.request.messages == []


@pytest.mark.parametrize(
    ("outer", "inner", "kept"),
    [
        (CALLING, CALLING, ["inner"]),
        (None, CALLING, ["inner"]),
        (DONE, CALLING, ["inner"]),
        (CALLING, None, ["outer"]),
        (None, None, ["inner"]),
        (DONE, None, ["outer"]),
        (DONE, {**DONE, "finish_reason": "tool_calls"}, ["inner"]),
        (paying(5000), CALLING, ["outer", "inner"]),
    ],
)
def test_a_call_traced_at_two_levels_is_one_record_unless_they_disagree(read, outer, inner, kept):
    between = generation("span", type="SPAN", parent="outer")
    trace = download(generation("outer", outer), between, generation("inner", inner, parent="span"))
    assert ids(read(trace)) == kept


def test_the_inner_level_gets_the_tools_that_only_the_outer_recorded(read):
    outer = generation("outer", metadata={"tools": [TOOL]})
    (record,) = read(download(outer, generation("inner", parent="outer")))
    assert record.request.tools == [TOOL]


def test_the_same_call_made_twice_is_two_records(read):
    assert outcomes(read(download(generation("a"), generation("b", second=1)))) == [PAY, PAY]


def test_spans_that_name_each_other_as_parent_both_stay(read):
    assert ids(read(download(generation("a", parent="b"), generation("b", parent="a")))) == [
        "a",
        "b",
    ]


def test_what_cannot_be_read_is_an_error(read):
    failed = generation("b", "Timed out", level="ERROR", statusMessage="Timed out")
    records = read(download(generation("a", None), failed), {"id": "t2", "observations": ["a"]})
    assert outcomes(records) == [
        "error: the model's output was not recorded; turn the tracer's content capture on",
        "error: the model call failed: Timed out",
        "error: the trace has only the ids of its observations: export those instead",
    ]


@pytest.mark.parametrize(
    ("first", "offered", "is_lost"),
    [
        ("One moment.", [TOOL], True),
        (CALLING, [TOOL], False),
        ("One moment.", [], False),
        ("One moment.", [{"type": "web_search"}], False),
    ],
)
def test_a_tool_that_no_turn_asked_for_shows_a_lost_call(read, first, offered, is_lost):
    asked = {"messages": [USER], "tools": offered}
    before, after = read(
        download(
            generation("before", first, asked=asked),
            generation("tool", "sent", type="TOOL", second=1),
            generation("after", DONE, asked=asked, second=2),
        )
    )
    assert outcomes([before])[0].startswith("error: a tool ran after this turn") == is_lost
    assert outcomes([after]) == [""]


def test_unreadable_tools_leave_the_plan_but_no_request(read):
    (record,) = records = read(download(generation("g", metadata={"tools": [{"search": {}}]})))
    assert outcomes(records) == [PAY]
    assert record.request.messages == []


def test_a_flat_export_longer_than_the_window_loses_and_repeats_nothing(read):
    count = traces.WINDOW_TURNS + 50
    records = read(
        *(
            generation(f"{level}{n}", parent=parent, traceId=f"t{n}")
            for n in range(count)
            for level, parent in (("inner", f"outer{n}"), ("outer", None))
        )
    )
    assert ids(records) == [f"inner{n}" for n in range(count)]


def test_a_value_of_the_wrong_type_is_an_error_and_no_crash(read_damaged):
    assert read_damaged(
        download(generation("a", metadata={"tools": [TOOL]}), generation("b", parent="a"))
    )
