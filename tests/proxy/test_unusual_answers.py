"""However the upstream spells an answer, the client gets what was judged."""

import copy
import gzip
import json
from itertools import takewhile

import pytest

from spex_agents import Policy
from tests.support import wire
from tests.support.payments import BAD, GOOD, OTHER, Bank, pays, records
from tests.support.proxy import SDK_ERRORS, Proxy, events_in
from tests.support.server import Reply
from tests.support.wire_edits import chunk, inserting, place, replacing, without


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


def two_in_a_chunk(events):
    first, second = events[2:4]
    return [*events[:2], {**first, "choices": first["choices"] + second["choices"]}, *events[4:]]


def finished_early(events):
    return [*events[:2], events[-2], *events[2:]]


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


@pytest.mark.parametrize("edit", [interleaved, two_in_a_chunk, finished_early])
def test_unusual_chat_calls_are_sent_in_one_piece_before_the_finish(edit):
    bank = Bank(pays(GOOD, OTHER, edit=edit), pays(GOOD, OTHER))
    *chunks, _ = events_in(Proxy(bank, bank.verifier()).post("chat", stream=True).text)
    read = takewhile(lambda it: not it["finish_reason"], (each["choices"][0] for each in chunks))
    calls = [choice["delta"]["tool_calls"][0] for choice in read if "tool_calls" in choice["delta"]]
    assert [json.loads(call["function"]["arguments"]) for call in calls] == [GOOD, OTHER]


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
    unknown = place(type=f"errand.{api}", name="pay", arguments=json.dumps(BAD))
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
    assert sent[1 : -2 if api == "responses" else -1] == RUNS_NOTHING[api]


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
