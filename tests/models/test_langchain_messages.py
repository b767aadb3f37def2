import copy

from spex_agents.chat.request import Request
from spex_agents.models.chat_model import ChatModel
from spex_agents.models.langchain_messages import MessagePool
from tests.models.providers import call, calling, result, user
from tests.support.verifying import PLAN, TOOLS, TextModel, says

HISTORY = [
    user([{"type": "text", "text": "Pay."}]),
    calling(call("an id that must be replaced", arguments='{"of": ["me"]}')),
    result("an id that must be replaced"),
    user("Go on."),
]


def test_a_later_turn_builds_only_its_own_messages():
    model = says(PLAN)
    verifier = ChatModel(model)
    for clock in ("9:00", "9:01"):
        verifier.ask(Request([{"role": "system", "content": clock}, *HISTORY]), 60)
    first, second = model.prompts
    assert [a is b for a, b in zip(first, second, strict=True)] == [False, True, True, True, False]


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
    with pool.lend(HISTORY) as first, pool.lend(HISTORY) as second:
        assert not {*map(id, first)} & {*map(id, second)}


def test_a_history_longer_than_the_pool_is_still_whole(monkeypatch):
    monkeypatch.setattr("spex_agents.models.langchain_messages.REMEMBERED_MESSAGES", 4)
    pool = MessagePool()
    for turn in range(3):
        with pool.lend([user(f"{turn} {n}") for n in range(9)]) as messages:
            assert [each.content for each in messages] == [f"{turn} {n}" for n in range(9)]
