import json

import pytest

from tests.support.reading import CALL_PART, PAY, USER, outcomes

MICROSECONDS = 1_767_225_600_000_000
ATTRIBUTES = {
    "gen_ai.operation.name": "chat",
    "gen_ai.conversation.id": "desk",
    "gen_ai.input.messages": json.dumps([USER]),
    "gen_ai.output.messages": json.dumps([{"role": "assistant", "parts": [CALL_PART]}]),
}


def tags(attributes):
    return [{"key": key, "type": "string", "value": value} for key, value in attributes.items()]


def jaeger(name, attributes, parent=None, **more):
    references = [{"refType": "CHILD_OF", "traceID": "t", "spanID": parent}] if parent else []
    ids = {"traceID": "t", "spanID": name, "references": references}
    return {
        **ids,
        "operationName": "chat",
        "startTime": MICROSECONDS,
        "tags": tags(attributes),
        **more,
    }


def zipkin(name, attributes, parent=None):
    ids = {"traceId": "t", "id": name, "parentId": parent, "localEndpoint": {}}
    return {**ids, "name": "chat", "timestamp": float(MICROSECONDS), "tags": attributes}


def download(*spans):
    return {"data": [{"traceID": "t", "spans": spans, "processes": {}}], "errors": None}


@pytest.mark.parametrize("span", [jaeger, zipkin])
def test_a_call_that_two_nested_spans_show_is_one_turn(read, span):
    (turn,) = read(download(span("inner", ATTRIBUTES, "outer"), span("outer", ATTRIBUTES)))
    assert (turn.id, turn.thread, turn.time) == ("inner", "desk", "2026-01-01T00:00:00.000+00:00")
    assert (outcomes([turn]), turn.request.messages) == ([PAY], [USER])


@pytest.mark.parametrize("span", [jaeger, zipkin])
@pytest.mark.parametrize(
    "tag",
    [
        {"error": True},
        {"otel.status_code": "ERROR"},
        {"gen_ai.response.finish_reasons": '["length"]'},
    ],
)
def test_a_call_that_failed_or_was_cut_off_is_an_error(read, span, tag):
    (outcome,) = outcomes(read(span("s", ATTRIBUTES | tag)))
    assert outcome.startswith("error: the model")


def test_jaegers_logs_are_the_spans_events(read):
    logged = {"event": "gen_ai.client.inference.operation.details", **ATTRIBUTES}
    span = jaeger("s", {"gen_ai.operation.name": "chat"}, logs=[{"fields": tags(logged)}])
    assert outcomes(read(download(span))) == [PAY]


def test_a_tag_may_be_repeated_only_with_the_same_value(read):
    span = jaeger("s", ATTRIBUTES)
    assert outcomes(read(span | {"tags": span["tags"] * 2})) == [PAY]
    other = span | {"tags": span["tags"] + tags({"gen_ai.output.messages": "[]"})}
    assert outcomes(read(other)) == ["error: repeated key 'gen_ai.output.messages' among the tags"]


def test_jaegers_third_api_wraps_otlp(read):
    span = {"spanId": "s", "name": "chat", "attributes": ATTRIBUTES}
    assert outcomes(read({"result": {"resourceSpans": [{"scopeSpans": [{"spans": [span]}]}]}})) == [
        PAY
    ]


@pytest.mark.parametrize("span", [jaeger, zipkin])
def test_no_damage_raises(read_damaged, span):
    assert read_damaged(download(span("s", ATTRIBUTES, "p")))
