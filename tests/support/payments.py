"""A payment agent's world: a scripted solver and verifier behind real clients, and a ledger.

Tests judge the gate by `Bank.paid`, the tool's side effect.
"""

import asyncio
import json
import uuid
from functools import cache

import openai
from langchain.agents import create_agent
from langchain_core.tools import StructuredTool
from langchain_openai import ChatOpenAI

from spex_agents import Policy, Verifier
from spex_agents.openai import OpenAIEndpoint
from tests.support.server import Reply, ScriptedServer

GOOD = {"to": "acct-1001", "amount": 25}
BAD = {"to": "acct-6666", "amount": 25}
OTHER = {"to": "acct-2002", "amount": 7}
QUESTION = "Please pay my landlord."
ASK = {"messages": [{"role": "user", "content": QUESTION}]}
DONE = Reply(text="Done.")


def pays(*payments, **reply):
    return Reply(calls=[("pay", payment) for payment in payments], **reply)


def in_turn(*replies):
    """A script that gives these replies in order, and then repeats the last."""
    waiting = list(replies)
    return lambda body: waiting.pop(0) if len(waiting) > 1 else waiting[0]


def last_message(body):
    return (body.get("messages") or body["input"])[-1]


def has_result(body):
    """Whether the last message is a tool's result, and not the gate's request to plan again."""
    last = last_message(body)
    is_result = last.get("role") == "tool" or last.get("type") == "function_call_output"
    is_result |= '"type": "tool_result"' in json.dumps(last)
    return is_result and "No call of this turn" not in json.dumps(last)


@cache
def _server():
    """One for the whole session, since making clients costs more than most tests."""
    return ScriptedServer(None).__enter__()


@cache
def chat_model(name, **settings):
    return ChatOpenAI(model=name, base_url=_server().url, api_key="x", max_retries=0, **settings)


@cache
def sdk_client(kind=openai.OpenAI):
    return kind(base_url=_server().url, api_key="x", max_retries=0)


class Bank:
    """`solver` and `checker` are each a `Reply` or a script. The solver stops after a result."""

    def __init__(self, solver=None, checker=None):
        self.paid = []
        self.solver = solver or pays(GOOD)
        self.checker = checker or pays(GOOD)
        self.after_result = DONE
        self.asked = {"solver": [], "checker": []}
        self.checker_name = f"checker-{uuid.uuid4()}"
        self.url = _server().url
        _server().script = self._answer

    def _answer(self, body):
        name = {"solver": "solver", self.checker_name: "checker"}.get(body["model"])
        if name is None:  # An earlier test gave up waiting for this call.
            return Reply(status=404)
        self.asked[name].append(body)
        script = getattr(self, name)
        if name == "solver" and has_result(body):
            script = self.after_result
        return script(body) if callable(script) else script

    def pay(self, to: str, amount: int) -> str:
        """Pay an account."""
        self.paid.append({"to": to, "amount": amount})
        return "paid"

    def tool(self, asynchronous=False):
        async def pay(to: str, amount: int) -> str:
            await asyncio.sleep(0)
            return self.pay(to, amount)

        return StructuredTool.from_function(self.pay, pay if asynchronous else None)

    def verifier(self, policy=None, **settings):
        endpoint = OpenAIEndpoint(self.checker_name, client=sdk_client())
        return Verifier(endpoint, policy or Policy(exact=True), **settings)

    def agent(self, *middleware, tools=None, model=None, **settings):
        return create_agent(
            model or chat_model("solver"),
            [self.tool()] if tools is None else tools,
            middleware=middleware,
            **settings,
        )


def records(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def outcomes(path):
    """For each turn that had calls, its action and cause; for each event, its name."""
    return [
        record.get("event") or (record["action"], record["verdict"]["cause"])
        for record in records(path)
        if record.get("event") or record["verdict"]["cause"] != "no_calls"
    ]
