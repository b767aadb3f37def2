"""Reading only the new messages of a conversation gives what reading it all gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from langchain_core.messages import AIMessage, HumanMessage, SystemMessage, ToolMessage

from spex_agents import InputError
from spex_agents.canonical import sha256_of
from spex_agents.chat.conversation import as_chat, delegated, normalize_messages
from spex_agents.chat.growing import Conversations
from spex_agents.chat.request import Request

IMAGE = {"type": "image_url", "image_url": {"url": "https://example.com/a.png"}}
MAKERS = [
    lambda n: HumanMessage(f"Pay {n}."),
    lambda n: AIMessage("", tool_calls=[{"name": "pay", "args": {"n": [n]}, "id": None}]),
    lambda n: ToolMessage([IMAGE], tool_call_id=f"c{n}"),
    lambda n: {"role": "tool", "content": f"Paid {n}."},
    lambda n: {"type": "function_call", "call_id": f"c{n}", "name": "pay", "arguments": "{}"},
    lambda n: {"role": "assistant", "content": [{"type": "text", "text": str(n)}]},
]
CHANGES = st.tuples(st.sampled_from(["add", "add", "edit", "drop", "swap"]), st.integers(0, 30))


def edit_in_place(message):
    if isinstance(message, dict):
        message["name"] = message.get("name", "") + "x"
    elif getattr(message, "tool_calls", None):
        message.tool_calls[0]["args"]["n"].append(0)
    else:
        message.content = "Edited."


@given(st.lists(CHANGES, max_size=12))
def test_any_change_to_a_conversation_is_seen(changes):
    conversations, messages = Conversations(), [MAKERS[n % 6](n) for n in range(15)]
    for turn, (change, n) in enumerate(changes):
        if change == "add":
            messages.append(MAKERS[n % 6](n))
        elif change == "edit":
            edit_in_place(messages[n % len(messages)])
        elif change == "swap":
            messages[-1 - n % 3] = MAKERS[n // 6](n)
        else:
            del messages[n % len(messages)]
        asked = [SystemMessage(f"It is {turn}.")] * (n % 4 > 0) + messages
        read, expected = conversations.normalize(asked), normalize_messages(asked)
        assert read == expected
        whole = {"messages": as_chat(expected), "tools": [], "options": {}}
        assert Request(read).sha256 == sha256_of(whole)


def test_unchanged_messages_stay_the_same_objects():
    conversations, messages = Conversations(), [HumanMessage(str(n)) for n in range(20)]
    first = conversations.normalize([SystemMessage("At one."), *messages])
    second = conversations.normalize([SystemMessage("At two."), *messages, AIMessage("Well.")])
    assert all(a is b for a, b in zip(first[1:], second[1:-1], strict=True))


def test_new_ids_metadata_and_artifacts_are_no_reason_to_read_again():
    def history(turn):
        unread = {"artifact": np.ones(3), "response_metadata": {"turn": turn}}
        return [ToolMessage("Read.", tool_call_id=f"c{n}", **unread) for n in range(20)]

    conversations = Conversations()
    first, second = conversations.normalize(history(1)), conversations.normalize(history(2))
    assert all(a is b for a, b in zip(first, second, strict=True))


def test_an_edit_to_a_subclass_of_dict_is_seen():
    class Item(dict):
        pass

    conversations, messages = Conversations(), [Item(role="user", content="5") for _ in range(20)]
    conversations.normalize(messages)
    messages[10]["content"] = "500"
    assert conversations.normalize(messages)[10]["content"] == "500"


def test_a_subagents_messages_stay_the_same_objects_until_the_user_says_more():
    conversations, messages = Conversations(), normalize_messages([str(n) for n in range(20)])
    first = conversations.delegated(messages[:-1], "Pay Ann.")
    second = conversations.delegated(messages, "Pay Ann.")
    assert second == delegated(messages, "Pay Ann.")
    assert all(a is b for a, b in zip(first, second[:-1], strict=True))
    assert conversations.delegated(messages, "Pay Bo.") == delegated(messages, "Pay Bo.")


def test_a_bad_message_is_still_named():
    with pytest.raises(InputError, match=r"messages\[20\]: a message needs a role"):
        Conversations().normalize([*["Pay."] * 20, {"content": "?"}])
