"""Entries for a plan log, and ways to read one back."""

import json

from spex_agents.chat.request import Request
from spex_agents.planlog.audit import audit_log
from spex_agents.planlog.entries import TurnEntry
from spex_agents.planlog.reader import NativeReader
from spex_agents.records.sources import Source
from spex_agents.verdict import Verdict

MESSAGES = [{"role": "user", "content": "Pay the March invoice."}]
TOOLS = [{"type": "function", "function": {"name": "pay", "description": "Sends money."}}]
PLAN = 'pay(to="ACC-7001", amount=250)'


def turn(name, messages=MESSAGES, tools=TOOLS, proof=None):
    verdict = Verdict("verified", 1.0, references=(PLAN,))
    request = Request(messages, tools)
    return TurnEntry(name, request, PLAN, verdict, "enforce", "allowed", proof, quorum=1)


def conversation(name, length, padding=""):
    """The turns of one conversation, each two messages longer than the last."""
    messages = [{"role": "system", "content": "You pay invoices."}]
    for number in range(length):
        messages = [*messages, {"role": "user", "content": f"{name} asks {number}{padding}"}]
        yield turn(f"{name}-{number}", messages)
        messages = [*messages, {"role": "assistant", "content": f"{name} answers {number}"}]


def lines_of(path):
    return [json.loads(line) for line in path.read_bytes().splitlines()]


def read_back(lines):
    reader = NativeReader()
    return [record for line in lines for record in reader.read(line, "log")]


def audit(path, **expected):
    return audit_log(Source(path), **expected)


def sound_ids(path):
    """The ids of the turns in a log, which must pass its audit."""
    assert audit(path).finding is None
    return [record.id for record in read_back(lines_of(path))]
