"""An answer that a client could read in another way than the gate does is blocked."""

import json

import pytest

from tests.support import wire
from tests.support.payments import BAD, GOOD, Bank, outcomes, pays
from tests.support.proxy import SDK_ERRORS, Proxy, error_in
from tests.support.wire_edits import chunk, inserting, place, replacing

BAD_TEXT = json.dumps(BAD)
BAD_FUNCTION = {"name": "pay", "arguments": BAD_TEXT}
GOOD_FUNCTION = {"name": "pay", "arguments": json.dumps(GOOD)}
BAD_ITEM = {"type": "function_call", "call_id": "call_0", **BAD_FUNCTION}
BAD_BLOCK = {"type": "tool_use", "id": "call_0", "name": "pay", "input": BAD}
ARGUMENTS = "response.function_call_arguments"


def with_second_choice(answer):
    """The same call, but to another account."""
    if isinstance(answer, dict):
        second = json.loads(json.dumps(answer["choices"][0]).replace("1001", "6666"))
        return {**answer, "choices": [*answer["choices"], {**second, "index": 1}]}
    *chunks, end = answer
    others = json.loads(json.dumps(chunks).replace("100", "666").replace('1\\"', '6\\"'))
    for other in others:
        other["choices"][0]["index"] = 1
    return [*(each for pair in zip(chunks, others, strict=True) for each in pair), end]


# By name: the API, whether it streams, and a change to an honest answer.
AMBIGUOUS = {
    "chat_key_twice": (
        "chat",
        False,
        replacing('"function": {', f'"function": {json.dumps(BAD_FUNCTION)}, "function": {{'),
    ),
    "chat_argument_twice": (
        "chat",
        False,
        replacing('{\\"to', '{\\"to\\": \\"acct-6666\\", \\"to'),
    ),
    "chat_two_kinds": (
        "chat",
        False,
        replacing(
            '"type": "function"', '"type": "custom", "custom": {"name": "sh", "input": "rm"}'
        ),
    ),
    "responses_stray_function": (
        "responses",
        False,
        lambda body: {**body, "output": [{**BAD_ITEM, "function": GOOD_FUNCTION}]},
    ),
    "responses_said_to_have_run": (
        "responses",
        False,
        lambda body: {**body, "output": [{**BAD_ITEM, "execution": "server"}]},
    ),
    "chat_not_json": ("chat", False, lambda body: f"{json.dumps(body)} and more"),
    "chat_other_shape": ("chat", False, lambda body: {"output": [BAD_ITEM]}),
    "chat_stream_key_twice": ("chat", True, replacing('"delta": ', '"delta": {}, "delta": ')),
    "chat_stream_not_json": ("chat", True, inserting(1, 'data: {"choices": [\n\n')),
    "chat_stream_unknown_key": ("chat", True, inserting(1, chunk(toolCalls=[BAD_FUNCTION]))),
    "chat_stream_call_in_content": ("chat", True, inserting(1, chunk(content=[BAD_BLOCK]))),
    "chat_stream_legacy_call": ("chat", True, inserting(1, chunk(function_call=BAD_FUNCTION))),
    "chat_stream_unasked_choice": ("chat", True, with_second_choice),
    "responses_key_twice": ("responses", False, replacing('"name"', '"name": "wipe", "name"')),
    "responses_unknown_item": (
        "responses",
        False,
        lambda body: {**body, "output": [*body["output"], {"type": "errand", "run": "pay"}]},
    ),
    "responses_deltas_differ": ("responses", True, replacing("acct-", "acct-6", ".delta")),
    "responses_item_differs": ("responses", True, replacing("1001", "6666", "item.done")),
    "responses_final_differs": ("responses", True, replacing("1001", "6666", "response.completed")),
    "responses_name_differs": ("responses", True, replacing('"pay"', '"wipe"', "item.added")),
    "responses_done_differs": (
        "responses",
        True,
        inserting(4, place(type=f"{ARGUMENTS}.done", arguments=BAD_TEXT)),
    ),
    "responses_late_delta": (
        "responses",
        True,
        inserting(-1, place(type=f"{ARGUMENTS}.delta", delta=" ")),
    ),
    "responses_index_twice": (
        "responses",
        True,
        inserting(1, place(type="response.output_item.added", item=BAD_ITEM)),
    ),
    "responses_call_only_streamed": (
        "responses",
        True,
        inserting(-1, {"type": "response.output_item.done", "output_index": 1, "item": BAD_ITEM}),
    ),
    "responses_call_in_opening": (
        "responses",
        True,
        inserting(1, {"type": "response.in_progress", "response": {"output": [BAD_ITEM]}}),
    ),
    "responses_call_as_part": (
        "responses",
        True,
        inserting(1, place(type="response.content_part.added", part=BAD_ITEM)),
    ),
    "messages_key_twice": ("messages", False, replacing('{"to"', '{"to": "acct-6666", "to"')),
    "messages_two_inputs": (
        "messages",
        False,
        lambda body: {**body, "content": [{**BAD_BLOCK, "partial_json": json.dumps(GOOD)}]},
    ),
    "messages_input_and_deltas": (
        "messages",
        True,
        replacing('"input": {}', f'"input": {BAD_TEXT}'),
    ),
    "messages_block_out_of_order": ("messages", True, replacing('"index": 0', '"index": 1')),
    "messages_late_delta": ("messages", True, lambda e: [*e[:4], e[5], e[4], *e[6:]]),
    "messages_call_in_opening": (
        "messages",
        True,
        lambda e: [{**e[0], "message": {**e[0]["message"], "content": [BAD_BLOCK]}}, *e[-2:]],
    ),
}


@pytest.mark.parametrize(("api", "stream", "edit"), AMBIGUOUS.values(), ids=AMBIGUOUS)
def test_an_answer_with_a_second_reading_is_blocked(api, stream, edit, log):
    bank = Bank(pays(GOOD, edit=edit))
    proxy = Proxy(bank, bank.verifier(), log)
    with pytest.raises(SDK_ERRORS) as caught:
        proxy.run(api, stream)
    assert error_in(caught.value)["type"] == "plan_rejected"
    assert bank.paid == []
    assert proxy.sent_no_call()
    assert [action for action, _ in outcomes(log)] == ["blocked"]


@pytest.mark.parametrize(("api", "stream", "edit"), AMBIGUOUS.values(), ids=AMBIGUOUS)
def test_shadow_mode_passes_it_on_unchanged(api, stream, edit, log):
    sent = []
    bank = Bank(pays(GOOD, edit=lambda answer: sent.append(edit(answer)) or sent[0]))
    response = Proxy(bank, bank.verifier(), log, shadow=True).post(api, stream)
    whole = sent[0] if isinstance(sent[0], str) else json.dumps(sent[0])
    expected = "".join(map(wire.sse, sent[0])) if stream else whole
    assert response.text.replace(": keep-alive\n\n", "") == expected
    assert {action for action, _ in outcomes(log)} == {"allowed"}


@pytest.mark.parametrize("stream", [False, True])
def test_every_choice_is_judged(stream, log):
    bank = Bank(pays(GOOD, edit=with_second_choice))
    proxy = Proxy(bank, bank.verifier(), log)
    with pytest.raises(SDK_ERRORS, match="acct-666"):
        proxy.run("chat", stream, n=2)
    assert proxy.sent_no_call()
    assert outcomes(log) == [("allowed", None), ("blocked", "mismatch")]
