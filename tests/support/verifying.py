"""A payment request, and scripted models to verify it with."""

import threading
import time
from collections.abc import Callable

from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_openai import ChatOpenAI
from openai import OpenAI
from pydantic import Field

from spex_agents.models.endpoint import OpenAIEndpoint
from tests.support.replay import PAY
from tests.support.server import Reply

KEY = "test-key-0123456789"
MESSAGES = [{"role": "user", "content": "Pay the March invoice."}]
TOOLS = [PAY]
PLAN = 'pay(to="ACC-7001", amount=250)'
OTHER_PLAN = 'pay(to="ACC-7001", amount=975)'


def pays(amount=250, **reply):
    return Reply([("pay", {"to": "ACC-7001", "amount": amount})], **reply)


def in_turn(*replies):
    """A server script that gives these replies in order."""
    remaining, lock = iter(replies), threading.Lock()

    def script(_):
        with lock:
            return next(remaining)

    return script


def chat_openai(server, **settings):
    return ChatOpenAI(model="m", base_url=server.url, api_key=KEY, max_retries=0, **settings)


def endpoint(server, **settings):
    client = OpenAI(base_url=server.url, api_key=KEY, max_retries=0)
    return OpenAIEndpoint("m", client=client, **settings)


CLIENTS = {
    "langchain-chat": chat_openai,
    "langchain-responses": lambda server: chat_openai(server, use_responses_api=True),
    "sdk-chat": endpoint,
    "sdk-responses": lambda server: endpoint(server, api="responses"),
}


class TextModel(BaseChatModel):
    """Sync only, with no `bind_tools`. `answer` gives the reply's text, or a whole message."""

    answer: Callable
    prompts: list = Field(default_factory=list)

    @property
    def _llm_type(self):
        return "scripted"

    def _generate(self, messages, stop=None, run_manager=None):
        self.prompts.append(messages)
        answer = self.answer()
        message = AIMessage(answer) if isinstance(answer, str) else answer
        return ChatResult(generations=[ChatGeneration(message=message)])


def says(*texts, after=None):
    """Gives the texts in order and then repeats the last. `after` is an event to wait for first."""
    remaining = list(texts)

    def answer():
        if after is not None:
            after.wait(30)
        return remaining.pop(0) if len(remaining) > 1 else remaining[0]

    return TextModel(answer=answer)


def fails(error):
    def answer():
        raise error

    return TextModel(answer=answer)


def wait_until(condition, seconds=20):
    gives_up = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < gives_up, "the condition never held"
        time.sleep(0.005)
