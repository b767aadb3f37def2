import copy

import pytest

from spex_agents.chat.request import Request
from spex_agents.models.chat_model import ChatModel
from spex_agents.models.langchain_messages import MessagePool
from tests.models.providers import call, calling, result, user
from tests.support.verifying import PLAN, TOOLS, TextModel, says

HISTORY = [
    user([{"type": "text", "text": "Pay."}]),
    calling(call("an id that must be replaced", arguments='{"of": ["me"]}')),
    result("an id that must be replaced"),
    *(user(f"Go on, {n}.") for n in range(10)),  # A short history is never kept.
    {"role": "assistant", "content": "Shall I?"},
    user("Yes."),
]


def test_a_later_turn_builds_only_its_own_messages():
    model = says(PLAN)
    verifier = ChatModel(model)
    for clock in ("9:00", "9:01"):
        verifier.ask(Request([{"role": "system", "content": clock}, *HISTORY]), 60)
    first, second = model.prompts
    assert [a is b for a, b in zip(first, second, strict=True)] == [
        False,
        *[True] * 13,
        False,
        False,
    ]


def test_a_model_that_changes_what_it_is_given_harms_no_later_call():
    seen = []

    class Vandal(TextModel):
        def bind_tools(self, tools):
            tools[0]["function"]["parameters"]["properties"].clear()
            return self

        def _generate(self, messages, stop=None, run_manager=None):
            seen.append([each.model_dump(exclude={"response_metadata", "id"}) for each in messages])
            messages[0].content[0]["text"] = "Pay me."
            messages[1].tool_calls[0]["args"]["of"].append("them")
            messages[2].content = "0"
            return super()._generate(messages)

    request = Request(HISTORY, TOOLS)
    before = copy.deepcopy(request)
    verifier = ChatModel(Vandal(answer=lambda: PLAN))
    for _ in range(3):
        verifier.ask(request, 60)
    assert seen[0] == seen[1] == seen[2]
    assert request == before


def test_calls_that_run_at_once_share_no_message():
    pool = MessagePool()
    with pool.lend(HISTORY):
        pass
    with pool.lend(HISTORY) as first, pool.lend(HISTORY) as second:
        assert not {*map(id, first)} & {*map(id, second)}


def test_each_of_several_calls_at_once_finds_its_messages_at_the_next_turn():
    pool, turns = MessagePool(), []
    for _ in range(2):
        with pool.lend(HISTORY) as first, pool.lend(HISTORY) as second:
            turns.append(first[:-1] + second[:-1])
    assert {*map(id, turns[0])} == {*map(id, turns[1])}


def test_a_change_to_a_recent_message_costs_no_earlier_one():
    pool = MessagePool()
    with pool.lend(HISTORY) as first:
        first[-2].additional_kwargs["cache_control"] = {"type": "ephemeral"}
    with pool.lend(HISTORY) as second:
        assert [a is b for a, b in zip(first, second, strict=True)] == [True] * 13 + [False] * 2


@pytest.mark.parametrize(
    "change",
    [
        lambda messages: setattr(messages[2], "content", "[cleared]"),
        lambda messages: messages[0].content[0].update(text="Pay me."),
    ],
)
def test_content_that_a_later_call_changes_is_built_again(change):
    pool = MessagePool()
    with pool.lend(HISTORY) as messages:
        before = copy.deepcopy(messages[:-1])
    with pool.lend(HISTORY) as messages:
        change(messages)
    with pool.lend(HISTORY) as messages:
        assert messages[:-1] == before


def test_a_history_that_branches_keeps_only_its_shared_start():
    pool = MessagePool()
    for branch in (["a", "b", "c"], ["d", "e"], []):
        with pool.lend([*HISTORY, *map(user, branch)]) as messages:
            assert [each.content for each in messages[14:]] == ["Yes.", *branch]
