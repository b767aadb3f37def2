"""Who may use the inbox, and what it takes."""

import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from spex_agents.errors import InputError
from spex_agents.inbox.edits import editable_fields, edited_args
from spex_agents.plans.model import Step
from tests.support.inbox import inbox_server, link_in
from tests.support.replay import spex

APPROVE = {"decision": "approve", "by": "Ann"}


def send(link, path, body=None, **headers):
    parts = urlsplit(link)
    token = {"authorization": f"Bearer {parts.fragment.removeprefix('token=')}"}
    headers = token | {name.replace("_", "-"): value for name, value in headers.items()}
    connection = HTTPConnection(parts.hostname, parts.port, timeout=30)
    try:
        text = body if body is None or isinstance(body, str) else json.dumps(body)
        connection.request("GET" if body is None else "POST", path, text, headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response
    finally:
        connection.close()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"authorization": ""}, 401),
        ({"authorization": "Bearer sk-the-agents-own-key"}, 401),
        ({"authorization": "Bearer \xe9"}, 401),
        ({"origin": "https://other.example"}, 403),
        ({"origin": "null"}, 403),
        ({"sec_fetch_site": "same-site"}, 403),
        ({"host": "other.example", "origin": "http://other.example"}, 421),
        ({"host": "localhost.other.example"}, 421),
        ({"host": "[bad"}, 421),
    ],
)
def test_a_stranger_can_neither_read_nor_decide(link, turns, headers, status):
    review = turns.ask()
    assert send(link, "/reviews", **headers).status == status
    assert send(link, f"/reviews/{review}", **headers).status == status
    assert send(link, f"/reviews/{review}", APPROVE, **headers).status == status
    assert turns.reviews.get(review).state == "waiting"


def test_it_listens_on_loopback_and_its_page_is_locked_down(link):
    assert link.startswith("http://127.0.0.1:")
    page = send(link, "/", authorization="", host="inbox.example:443")
    policy = page.headers["content-security-policy"]
    assert page.status == 200
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
    assert link.split("=")[1] not in page.text
    assert send(link, "/", host="other.example").status == 421


def test_only_one_well_formed_decision_counts(link, turns):
    path = f"/reviews/{turns.ask()}"
    bad = ["{", [], {"decision": "approve"}, APPROVE | {"by": " "}, APPROVE | {"texts": [[]]}]
    bad.append({"decision": "edit", "by": "Ann", "texts": [["B-1"]]})
    assert [send(link, path, body).status for body in bad] == [400] * len(bad)
    assert [send(link, path, APPROVE).status for _ in range(2)] == [200, 409]
    assert send(link, "/reviews/none").status == 404


def test_a_token_of_your_own_is_used_and_not_printed(store):
    token = "a-token-of-our-own"
    with inbox_server(store, SPEX_REVIEW_TOKEN=token) as line:
        assert token not in line
        assert send(f"{link_in(line)}#token={token}", "/reviews").text == "[]"


@pytest.mark.parametrize("token", ["", "short", "sk-the-agents-own-key"])
def test_a_weak_token_or_the_agents_key_is_refused(store, monkeypatch, token):
    monkeypatch.setenv("OPENAI_API_KEY", "sk-the-agents-own-key")
    monkeypatch.setenv("SPEX_REVIEW_TOKEN", token)
    result = spex("review", "serve", "--store", store, "--port", 0)
    assert (result.status, "SPEX_REVIEW_TOKEN" in result.err) == (2, True)


@pytest.mark.parametrize("value", ["007", "a\r\nb ", "a\u200bb", 2**70, 0.1, None, [{"é": 1}]])
def test_a_field_that_is_sent_back_as_shown_keeps_its_value(value):
    step = Step("pay", {"field": value})
    (shown,) = editable_fields(step)
    assert repr(edited_args([step], [[shown["text"]]])) == repr([{"field": value}])


@pytest.mark.parametrize(
    ("old", "text", "error"),
    [
        (5, '"5"', "expected a number"),
        (5, "true", "expected a number"),
        (5, "NaN", "exactly"),
        (5, "1e999", "exactly"),
        (5, "0.1234567890123456789", "exactly"),
        ({}, '{"a": 1, "a": 2}', "repeated"),
        ("ann", "ann\u200b", "cannot be seen"),
    ],
)
def test_an_edit_that_would_not_arrive_as_typed_is_refused(old, text, error):
    with pytest.raises(InputError, match=f"pay, field: .*{error}"):
        edited_args([Step("pay", {"field": old})], [[text]])
