"""Small logs, and the `spex` command to run on them."""

import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import pytest

from spex_agents.cli import main

SPEX = [sys.executable, "-m", "spex_agents"]
REPORT = Path("report.html")
PAY = {
    "type": "function",
    "function": {
        "name": "pay",
        "parameters": {
            "type": "object",
            "properties": {"to": {"type": "string"}, "amount": {"type": "integer"}},
        },
    },
}


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]

    def column(self, key):
        return [row[key] for row in self.rows]


def spex(*args):
    """Runs in this process, which is quick."""
    out, err = io.StringIO(), io.StringIO()
    with (
        patch.object(sys, "argv", ["spex", *map(str, args)]),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ending,
    ):
        main()
    assert "Traceback" not in err.getvalue(), err.getvalue()
    return Result(ending.value.code, out.getvalue(), err.getvalue())


def start_spex(*args, **settings):
    """Runs as a process of its own, for pipes, signals and terminals."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([*SPEX, *map(str, args)], **{"text": True, **pipes, **settings})


def pay(amount, to="ACCT-1001"):
    return f"pay(to={to!r}, amount={amount})"


def call(call_id, tool="pay", **args):
    """An assistant's message with one native call."""
    function = {"name": tool, "arguments": json.dumps(args)}
    calls = [{"id": call_id, "type": "function", "function": function}]
    return {"role": "assistant", "content": None, "tool_calls": calls}


def payment(number, *, planned=None, **fields):
    """A record whose request and reference are for `number`. Its plan pays `planned` if given."""
    return {
        "id": f"r{number}",
        "messages": [{"role": "user", "content": f"Pay ACCT-1001 {number}"}],
        "tools": [PAY],
        "plan": pay(number if planned is None else planned),
        "references": [pay(number)],
        **fields,
    }


def mixed(count):
    """Of every ten records, one is rejected, one unreadable and one without a reference."""
    odd = {3: {"planned": -1}, 5: {"plan": "pay(amount="}, 7: {"references": []}}
    return [payment(number, **odd.get(number % 10, {})) for number in range(count)]


def as_lines(records):
    """A string is a line as it stands, so it can be malformed."""
    return "".join(f"{r if isinstance(r, str) else json.dumps(r)}\n" for r in records)


def write_log(path, records):
    path.write_text(as_lines(records), encoding="utf-8")
    return path


def write_report(log, *flags, policy=""):
    Path("policy.toml").write_text(policy)
    log = log if isinstance(log, Path) else write_log(Path("log.jsonl"), log)
    spex("replay", log, "--html", REPORT, "--policy", "policy.toml", *flags)
    return REPORT
