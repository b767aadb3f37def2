"""Follows docs/rollout.md step by step, on a scripted model, and checks each output it shows."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.support.server import Reply, ScriptedServer

GUIDE = Path(__file__).parent.parent / "docs" / "rollout.md"
SPEX = f'spex() {{ {shlex.quote(sys.executable)} -m spex_agents "$@"; }}\n'


def bank_models(body):
    """The solver looks at the balance before the second payment, and overpays the third."""
    messages = body["messages"]
    _, payee, amount, _ = messages[0]["content"].split()
    called = [c["function"]["name"] for m in messages for c in m.get("tool_calls") or ()]
    is_solver = body["model"] == "gpt-4o"
    if "pay" in called:
        return Reply(text="Done.")
    if is_solver and payee == "ACC-2002" and not called:
        return Reply([("get_balance", {})])
    slip = 10 if is_solver and payee == "ACC-3003" else 1
    return Reply([("pay", {"payee": payee, "amount": int(amount) * slip})])


def test_the_guide_shows_what_its_steps_print(tmp_path, monkeypatch, capsys):
    steps = re.findall(r"^```(\w+)\n(.*?)^```", GUIDE.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    monkeypatch.chdir(tmp_path)
    names, printed, checked = {}, "", 0
    with ScriptedServer(bank_models) as server:
        monkeypatch.setenv("OPENAI_BASE_URL", server.url)
        monkeypatch.setenv("OPENAI_API_KEY", "scripted")
        for language, block in steps:
            if language == "text":
                rest = iter(printed.splitlines())
                assert [line for line in block.splitlines() if line and line not in rest] == [], (
                    printed
                )
                checked += 1
            elif language == "sh":
                done = subprocess.run(["sh", "-c", SPEX + block], capture_output=True, text=True)
                # Replay exits with 1 for the overpayment.
                assert done.returncode == ("spex replay" in block), done.stderr
                printed = done.stdout
            else:
                exec(block, names)
                printed = capsys.readouterr().out
    assert checked == 4
    assert (tmp_path / "report.html").stat().st_size
