import pytest

from spex_agents.errors import PlanParseError
from spex_agents.logs import gaps
from spex_agents.plans.parse import parse_plan
from tests.support.reading import ARGS, PAY, TOOL, USER, outcomes
from tests.support.transcripts import added_by_others, roles, said

STEP = {"type": "step-start"}
DONE = {"type": "text", "text": "Done.", "state": "done"}
PAID = {"toolCallId": "c1", "state": "output-available", "input": ARGS, "output": "sent"}
STATIC = {"type": "tool-pay", **PAID}
INVOCATION = {
    "toolCallId": "c1",
    "toolName": "pay",
    "state": "result",
    "args": ARGS,
    "result": "sent",
}
ASKED = {
    "id": "u1",
    "role": "user",
    "parts": [{"type": "text", "text": "Pay 5."}, {"type": "data-page", "data": "acct-9"}],
}


def answer(*parts, **more):
    return {"id": "a1", "role": "assistant", "parts": list(parts), **more}


@pytest.mark.parametrize(
    "message",
    [
        answer(STEP, {"type": "reasoning", "text": "Hm."}, STATIC, STEP, DONE),
        answer(STEP, {"type": "dynamic-tool", "toolName": "pay", **PAID}, STEP, DONE),
        answer(STATIC, {"type": "source-url", "url": "https://example.com"}, DONE),
        answer(
            {"type": "tool-invocation", "toolInvocation": INVOCATION},
            DONE,
            content="Done.",
            toolInvocations=[INVOCATION],
        ),
        {"role": "assistant", "content": "", "toolInvocations": [INVOCATION]},
    ],
    ids=["static", "dynamic", "no step marks", "version 4", "version 3"],
)
def test_each_step_is_a_turn_with_its_history(read, message):
    more = [] if "parts" in message else [{"role": "assistant", "content": "Done."}]
    first, last = records = read([ASKED, message, *more])
    assert outcomes(records) == [PAY, ""]
    assert first.request.messages == [USER]
    assert roles(last) == ["user", "assistant", "tool"]
    assert said(last, "tool") == ["sent"]
    assert {first.lacks, last.lacks} == {gaps.NO_TOOLS}


def test_a_saved_chat_may_bring_its_tools(read):
    message = answer(
        STEP, STATIC, {**STATIC, "toolCallId": "c2"}, metadata={"createdAt": 1767225600000}
    )
    (record,) = read({"id": "chat-7", "messages": [ASKED, message], "tools": [TOOL]})
    assert outcomes([record]) == [f"{PAY}; {PAY}"]
    assert (record.thread, record.lacks) == ("chat-7", None)
    assert record.time == "2026-01-01T00:00:00.000+00:00"


@pytest.mark.parametrize(
    ("state", "result"),
    [
        ({"state": "output-error", "input": None, "rawInput": ARGS, "errorText": "No."}, "No."),
        ({"state": "output-denied", "approval": {"approved": False, "reason": "No."}}, "No."),
    ],
)
def test_a_call_that_did_not_run_is_still_the_models_plan(read, state, result):
    records = read([ASKED, answer(STEP, {**STATIC, **state}, STEP, DONE)])
    assert outcomes(records) == [PAY, ""]
    assert said(records[1], "tool") == [result]


def test_a_call_that_the_provider_ran_is_no_step_and_its_result_is_kept(read):
    search = {**STATIC, "type": "tool-search", "providerExecuted": True, "output": "acct-1"}
    records = read([ASKED, answer(STEP, search, STATIC, STEP, DONE)])
    assert outcomes(records) == [PAY, ""]
    assert added_by_others(records[1]) == ["acct-1"]


@pytest.mark.parametrize("damage", [{"state": "input-streaming"}, {"input": None}])
def test_a_call_without_its_whole_input_is_refused(read, damage):
    (record,) = read([ASKED, answer(STEP, {**STATIC, **damage})])
    with pytest.raises(PlanParseError):
        parse_plan(record.plan)


def test_a_value_of_the_wrong_type_is_an_error_and_no_crash(read_damaged):
    message = answer(STEP, STATIC, {"type": "tool-invocation", "toolInvocation": INVOCATION}, DONE)
    assert read_damaged({"messages": [ASKED, message]})
