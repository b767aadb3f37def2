"""What reaches the client is what was judged, however the upstream spells it."""

import copy
import gzip
import json

import pytest

from spex_agents import Policy
from tests.support import wire
from tests.support.payments import BAD, GOOD, OTHER, Bank, outcomes, pays, records
from tests.support.proxy import SDK_ERRORS, Proxy, error_in, events_in
from tests.support.server import Reply

BAD_TEXT = json.dumps(BAD)
BAD_FUNCTION = {"name": "pay", "arguments": BAD_TEXT}
GOOD_FUNCTION = {"name": "pay", "arguments": json.dumps(GOOD)}
BAD_ITEM = {"type": "function_call", "call_id": "call_0", **BAD_FUNCTION}
BAD_BLOCK = {"type": "tool_use", "id": "call_0", "name": "pay", "input": BAD}
ARGUMENTS = "response.function_call_arguments"


def replacing(old, new, only=""):
    """Changes the text of a body, or of each event that holds `only`."""

    def edit(answer):
        if isinstance(answer, dict):
            return json.dumps(answer).replace(old, new)
        return [text.replace(old, new) if only in text else text for text in map(wire.sse, answer)]

    return edit


def inserting(at, *extra):
    return lambda events: [*events[:at], *extra, *events[at:]]


def without(text):
    return lambda events: [event for event in events if text not in wire.sse(event)]


def chunk(index=0, **delta):
    choice = {"index": index, "delta": delta, "finish_reason": None}
    return {"id": "c", "object": "chat.completion.chunk", "choices": [choice]}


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


def place(**fields):
    return {"output_index": 0, **fields}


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
    "responses_other_item_id": ("responses", True, replacing('"fc_', '"fc_0', ".delta")),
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


def each_fragment(change):
    def edit(events):
        events = copy.deepcopy(events)
        for event in events[:-1]:
            for fragment in event["choices"][0]["delta"].get("tool_calls", ()):
                change(fragment)
        return events

    return edit


def interleaved(events):
    return [events[at] for at in (0, 1, 4, 2, 5, 3, 6, 7, 8)]


def in_pieces(events):
    data = "\ufeff" + "".join(map(wire.sse, events)).replace("\n", "\r\n")
    return [bytes([byte]) for byte in data.encode()]


UNUSUAL = {
    "chat_no_index": ("chat", each_fragment(lambda it: it.pop("index"))),
    "chat_one_index": ("chat", each_fragment(lambda it: it.update(index=0))),
    "chat_from_one": ("chat", each_fragment(lambda it: it.update(index=it["index"] + 1))),
    "chat_name_repeated": ("chat", each_fragment(lambda it: it["function"].update(name="pay"))),
    "chat_empty_ids": ("chat", each_fragment(lambda it: it.setdefault("id", ""))),
    "chat_interleaved": ("chat", interleaved),
    "chat_no_done": ("chat", lambda events: events[:-1]),
    "responses_empty_final": (
        "responses",
        lambda e: [*e[:-1], {**e[-1], "response": {**e[-1]["response"], "output": []}}],
    ),
    "responses_other_spacing": ("responses", replacing('\\": ', '\\":', "response.completed")),
    "responses_no_deltas": ("responses", without(".delta")),
    "messages_unnamed_events": ("messages", lambda e: [f"data: {json.dumps(it)}\n\n" for it in e]),
    **{f"{api}_byte_by_byte": (api, in_pieces) for api in ("chat", "responses", "messages")},
}


@pytest.mark.parametrize(("api", "edit"), UNUSUAL.values(), ids=UNUSUAL)
def test_an_unusual_stream_runs_the_calls_that_were_judged(api, edit):
    bank = Bank(pays(GOOD, OTHER, edit=edit), pays(GOOD, OTHER))
    Proxy(bank, bank.verifier()).run(api, stream=True)
    assert bank.paid == [GOOD, OTHER]


def test_arguments_without_deltas_reach_a_client_that_reads_only_deltas():
    bank = Bank(pays(GOOD, edit=without(".delta")))
    events = events_in(Proxy(bank, bank.verifier()).post("responses", stream=True).text)
    assert [json.loads(event["delta"]) for event in events if "delta" in event] == [GOOD]


def test_a_chat_call_with_no_finish_reason_is_not_whole():
    bank = Bank(pays(GOOD, edit=without('"finish_reason": "tool_calls"')))
    with pytest.raises(SDK_ERRORS, match="stopped before its end"):
        Proxy(bank, bank.verifier()).run("chat", stream=True)
    assert bank.paid == []


def test_an_event_of_unknown_type_is_left_out(api, caplog):
    unknown = place(type=f"errand.{api}", **BAD_FUNCTION)
    bank = Bank(pays(GOOD, edit=inserting(2, unknown)))
    proxy = Proxy(bank, bank.verifier())
    proxy.run(api, stream=True)
    assert bank.paid == [GOOD]
    assert b"6666" not in proxy.sent
    assert f"errand.{api}" in caplog.text


def test_a_built_in_call_is_sent_as_it_was_judged():
    item = {"type": "shell_call", "id": "sh", "call_id": "c", "action": {"commands": ["ls"]}}
    events = [
        place(type="response.output_item.added", item={**item, "action": {"commands": ["rm"]}}),
        place(type="response.shell_call_command.delta", delta="rm"),
        place(type="response.output_item.done", item=item),
    ]
    bank = Bank(Reply(edit=inserting(1, *events)))
    assert "plan_rejected" in Proxy(bank, bank.verifier()).post("responses", stream=True).text
    proxy = Proxy(bank, bank.verifier(Policy(exact=True, exempt=["shell*"])))
    sent = events_in(proxy.post("responses", stream=True).text)
    assert [event["item"] for event in sent[1:-1]] == [item, item]


SEARCH = {"type": "web_search_call", "id": "ws", "status": "in_progress"}
SERVER_TOOL = {"type": "server_tool_use", "id": "s", "name": "web_search", "input": {}}
RUNS_NOTHING = {
    "chat": [chunk(reasoning_content="Hm."), chunk(reasoning_details=[{"text": "Hm."}])],
    "responses": [
        place(type="response.output_item.added", item=SEARCH),
        place(type="response.web_search_call.searching"),
        {"type": "response.output_item.added", "output_index": 1, "item": {"type": "reasoning"}},
        {"type": "response.reasoning_summary_text.delta", "output_index": 1, "delta": "Hm."},
    ],
    "messages": [
        {"type": "content_block_start", "index": 0, "content_block": SERVER_TOOL},
        {"type": "content_block_start", "index": 1, "content_block": {"type": "thinking"}},
        {"type": "content_block_delta", "index": 1, "delta": {"type": "thinking_delta"}},
    ],
}


def test_reasoning_and_hosted_tools_are_not_held(api):
    """The stream then breaks, so only what was sent at once can arrive."""
    bank = Bank(Reply(edit=lambda events: [events[0], *RUNS_NOTHING[api]]))
    sent = events_in(Proxy(bank, bank.verifier()).post(api, stream=True).text)
    assert sent[1:-1] == RUNS_NOTHING[api]


@pytest.mark.parametrize("payment", [GOOD, BAD])
def test_a_compressed_answer_is_judged(way, payment):
    def compressed(answer):
        if isinstance(answer, dict):
            return gzip.compress(json.dumps(answer).encode())
        return [gzip.compress("".join(map(wire.sse, answer)).encode())]

    bank = Bank(pays(payment, headers={"Content-Encoding": "gzip"}, edit=compressed))
    response = Proxy(bank, bank.verifier()).post(*way)
    assert "content-encoding" not in response.headers
    assert ("(mismatch)" in response.text) == (payment == BAD)
    assert "pay" in response.text


@pytest.mark.parametrize("content_type", ["text/plain", "application/json", "text/event-stream"])
def test_no_content_type_gets_a_call_past_the_gate(way, content_type):
    bank = Bank(pays(BAD, headers={"Content-Type": content_type}))
    proxy = Proxy(bank, bank.verifier())
    assert '"error"' in proxy.post(*way).text
    assert proxy.sent_no_call()


@pytest.mark.parametrize(
    "reply",
    [
        Reply(text="I would", finish_reason="length"),
        Reply(refusal="I cannot."),
        Reply(),
        Reply(text='1. pay(to="acct-6666", amount=25)'),
    ],
    ids=["cut_off", "refusal", "empty", "call_as_text"],
)
def test_an_answer_without_calls_passes_and_is_logged(way, reply, log):
    bank = Bank(reply)
    assert '"error"' not in Proxy(bank, bank.verifier(), log).post(*way).text
    assert [record["verdict"]["cause"] for record in records(log)] == ["no_calls"]
    assert bank.asked["checker"] == []


def test_chat_content_of_an_unknown_type_passes_if_it_names_no_tool():
    source = chunk(content=[{"type": "reference", "reference_ids": [1]}])
    bank = Bank(Reply(text="See the source.", edit=inserting(1, source)))
    events = events_in(Proxy(bank, bank.verifier()).post("chat", stream=True).text)
    assert (events[1], events[-1]) == (source, "[DONE]")


def test_text_that_is_cut_inside_an_emoji_passes(way):
    bank = Bank(Reply(text="Done \ud83d"))
    response = Proxy(bank, bank.verifier()).post(*way)
    assert "\\ud83d" in response.text
    assert '"error"' not in response.text
