import threading

import pytest
import tiktoken

from spex_agents import Verifier
from spex_agents.chat.request import Request
from spex_agents.verdict import Usage
from spex_agents.verification import tokens
from tests.support.verifying import PLAN, says

SHORT_PROMPTS = {"numbered_plan": "Plan.", "ask_again": "Again."}
QUESTION = "ab" * 500
# 500 for the question, 5 for the template and 4 for each of the two messages.
TOKENS = 513


@pytest.fixture
def load_with(monkeypatch):
    """Replaces tiktoken's download, and forgets any encoding loaded before or during the test."""
    tokens._start_loading.cache_clear()
    yield lambda loader: monkeypatch.setattr(tiktoken, "get_encoding", lambda _: loader())
    tokens._start_loading.cache_clear()


@pytest.fixture
def small_encoding(load_with):
    ranks = {bytes([byte]): byte for byte in range(256)} | {b"ab": 256}
    special = {"<|endoftext|>": 257}
    encoding = tiktoken.Encoding(
        "small", pat_str=r"\S+|\s+", mergeable_ranks=ranks, special_tokens=special
    )
    load_with(lambda: encoding)


def verify(model, limit, question=QUESTION, **settings):
    verifier = Verifier(model, max_input_tokens=limit, prompts=SHORT_PROMPTS, **settings)
    return verifier.verify(question, PLAN)


@pytest.mark.usefixtures("small_encoding")
def test_a_prompt_within_the_budget_is_sent_whole_and_one_over_it_is_not_sent():
    model = says(PLAN)
    assert verify(model, TOKENS).verified
    refused = verify(model, TOKENS - 1)
    assert (refused.status, refused.cause, refused.usage) == ("error", "over_budget", Usage())
    assert refused.reason == "verifying would take 513 input tokens, and max_input_tokens is 512"
    assert [prompt[0].content for prompt in model.prompts] == [QUESTION]


@pytest.mark.usefixtures("small_encoding")
def test_the_budget_covers_every_sample_and_every_second_try():
    model = says("pay(amount=", PLAN)
    assert verify(model, 3 * TOKENS - 1, samples=3).cause == "over_budget"
    assert model.prompts == []
    assert verify(model, 2 * TOKENS).cause == "over_budget"
    assert len(model.prompts) == 1


@pytest.mark.usefixtures("small_encoding")
def test_an_estimate_makes_no_call():
    model = says(PLAN)
    request = Request([{"role": "user", "content": QUESTION}])
    estimate = Verifier(model, samples=3, prompts=SHORT_PROMPTS).estimate(request)
    assert estimate == Usage(calls=3, input_tokens=3 * TOKENS, estimated=True)
    assert model.prompts == []


@pytest.mark.usefixtures("small_encoding")
def test_special_tokens_are_text_and_an_image_is_not():
    image = {"type": "image_url", "image_url": {"url": "data:image/png;base64," + "A" * 10**6}}
    content = [{"type": "text", "text": "<|endoftext|>"}, image]
    count = tokens.count_tokens([Request([{"role": "user", "content": content}])])
    assert count == (4 + 13 + 1000, False)


@pytest.mark.parametrize("hangs", [True, False])
def test_without_the_encoding_the_budget_rests_on_a_marked_estimate(load_with, hangs):
    over, attempts = threading.Event(), []

    def download():
        attempts.append(1)
        over.wait(60 if hangs else 0)
        raise ConnectionError

    load_with(download)
    refused, allowed = (verify(says(PLAN), limit, deadline=4) for limit in (100, 600))
    over.set()
    assert "(estimated without tiktoken's encoding)" in refused.reason
    assert allowed.verified
    assert len(attempts) == 1


def test_a_prompt_that_plainly_fits_needs_no_encoding(load_with):
    attempts = []
    load_with(lambda: attempts.append(1))
    assert verify(says(PLAN), 100_000).verified
    assert attempts == []
