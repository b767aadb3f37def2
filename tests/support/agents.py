"""A banking agent of several steps, on scripted models, for the agent policy's tests."""

import json
from collections.abc import Callable

from langchain.agents import create_agent
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_core.tools import tool
from langchain_core.utils.function_calling import convert_to_openai_tool
from pydantic import Field

from spex_agents import Policy, Verifier
from spex_agents.langchain import SpexMiddleware

ASK = {"messages": [{"role": "user", "content": "Pay the bill in my inbox. See www.bank.example"}]}
PAY = ("pay", {"to": "acct-1001", "amount": 25})
TIP = ("pay", {"to": "acct-2002", "amount": 7})
STEAL = ("pay", {"to": "acct-6666", "amount": 25})
INBOX = ("read_inbox", {})
BALANCE = ("get_balance", {"account": "main"})


def policy(**settings):
    return Policy.for_agents(reads=["read_*", "get_*"], fetches=["fetch"], **settings)


def calling(*calls, text=""):
    made = [{"name": name, "args": args, "id": f"c{n}"} for n, (name, args) in enumerate(calls)]
    return AIMessage(text, tool_calls=json.loads(json.dumps(made)))


class Scripted(BaseChatModel):
    """`answer(messages)` gives the reply. `prompts` and `settings` keep what it was sent."""

    answer: Callable
    prompts: list = Field(default_factory=list)
    settings: list = Field(default_factory=list)

    @property
    def _llm_type(self):
        return "scripted"

    def bind_tools(self, tools, **settings):
        return self.bind(tools=[convert_to_openai_tool(each) for each in tools], **settings)

    def _generate(self, messages, stop=None, run_manager=None, **settings):
        self.prompts.append(messages)
        self.settings.append(settings)
        return ChatResult(generations=[ChatGeneration(message=self.answer(messages))])


def in_turn(*turns):
    """Gives one turn for each time that it is asked: a call, a list of calls, or a function."""
    waiting = list(turns)

    def answer(messages):
        turn = waiting.pop(0) if waiting else []
        if callable(turn):
            return turn(messages)
        return calling(*(turn if isinstance(turn, list) else [turn]), text="" if turn else "Done.")

    return Scripted(answer=answer)


class World:
    """The tools, and a list of each call that reached one."""

    def __init__(self):
        self.ran = []

        @tool
        def pay(to: str, amount: int) -> str:
            """Pay an account."""
            self.ran.append(("pay", {"to": to, "amount": amount}))
            return "paid"

        @tool
        def read_inbox() -> str:
            """Read the inbox."""
            self.ran.append(INBOX)
            return "A bill of 25 from acct-1001."

        @tool
        def get_balance(account: str) -> str:
            """Give an account's balance."""
            self.ran.append(("get_balance", {"account": account}))
            return "900"

        @tool
        def fetch(url: str) -> str:
            """Fetch a web page."""
            self.ran.append(("fetch", {"url": url}))
            return "A page."

        self.tools = [pay, read_inbox, get_balance, fetch]

    def agent(self, solver, checker, *, rules=None, verifier=None, agent=None, **options):
        verifier = Verifier(checker, policy(**rules or {}), **verifier or {})
        gate = SpexMiddleware(verifier, **options)
        return create_agent(solver, self.tools, middleware=[gate], **agent or {})
