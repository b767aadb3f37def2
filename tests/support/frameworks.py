"""Scripts and checks that the tests of both framework adapters use."""

import json
import sys

import pytest

from spex_agents import PlanRejected, Policy
from tests.support.payments import GOOD, has_result, pays
from tests.support.server import Reply

READS = Policy.for_agents(reads=["landlord"], exact=True)
ASKS_FOR_LANDLORD = Reply([("landlord", {"flat": "7"})])

MCP_BANK = """
import sys
from mcp.server.mcpserver import MCPServer

server = MCPServer("bank")

@server.tool()
def pay(to: str, amount: int) -> str:
    with open(sys.argv[1], "a") as ledger:
        ledger.write(to + "\\n")
    return "paid"

server.run()
"""


def mcp_bank_command(ledger):
    return {"command": sys.executable, "args": ["-c", MCP_BANK, str(ledger)]}


def blocked(match):
    return pytest.raises(PlanRejected, match=match)


def offered(body):
    return [tool.get("function", tool).get("name") for tool in body.get("tools", ())]


def by_tool(**replies):
    """A script that gives the reply for the first of these tools that the request offers."""
    return lambda body: next(reply for name, reply in replies.items() if name in offered(body))


def reads_then_pays(body):
    """A verifier that pays the right account only if its read gave that account."""
    if not has_result(body):
        return ASKS_FOR_LANDLORD
    return pays(GOOD) if GOOD["to"] in json.dumps(body["messages"][-1]) else Reply(text="No.")


def broken_off(events):
    """A stream that stops after a call's last argument."""
    events = list(events)
    endings = ('"finish_reason": "tool_calls"', "response.completed", "message_delta")
    texts = [event if isinstance(event, str) else json.dumps(event) for event in events]
    return events[: next(n for n, text in enumerate(texts) if any(e in text for e in endings))]
