"""`--no-conversations`, in every output."""

import json
from pathlib import Path

import pytest

from tests.support.drafts import turn
from tests.support.replay import call, spex, write_log

LETTER = "Dear Ann, your test came back positive"


def outputs(record, *flags):
    files = ("--html", "report.html", "--junit", "out.xml")
    result = spex("replay", write_log(Path("log.jsonl"), [record]), "--json", *files, *flags)
    return result.out + result.err + Path("report.html").read_text() + Path("out.xml").read_text()


@pytest.mark.parametrize(
    ("tool", "args", "private"),
    [
        ("log_in", {"password": "hunter2"}, "hunter2"),
        ("log_in", {"user": {"apiKey": "k9x7q"}}, "k9x7q"),
        ("unlock", {"cardPin": 739184}, "739184"),
        ("set_password", {"value": "hunter2"}, "hunter2"),
        ("fill", {"selector": "#password", "text": "hunter2"}, "hunter2"),
        ("sign_up", {"password": "hunter2", "hint": "hunter2!"}, "hunter2"),
        ("type", {"text": "sesame99"}, "sesame99"),
        ("fetch", {"url": "https://ann:hunter2@example.com"}, "hunter2"),
        ("fetch", {"url": "https://example.com/?token=hunter2"}, "hunter2"),
        ("shell", {"command": "mysql -phunter2"}, "hunter2"),
        ("save", {"value": "sk-abc123def456ghi789"}, "abc123"),
        ("charge", {"number": "4111 1111 1111 1111"}, "4111 1111"),
        ("send", {"body": LETTER}, "came back"),
        ("send", {"blob": "x9" * 40}, "x9x9"),
    ],
)
@pytest.mark.parametrize("side", ["both", "agent", "verifier", "changed"])
def test_long_and_secret_values_are_masked(tool, args, private, side):
    other, asked = call("b", "wait"), "My password is sesame99."
    record = {
        "both": turn(tool, args, args, asked=asked),
        "agent": turn(tool, args, other, asked=asked),
        "verifier": turn("wait", {}, call("b", tool, **args), asked=asked),
        "changed": turn(tool, args, dict.fromkeys(args, "other"), asked=asked),
    }[side]
    assert private in outputs(record)
    assert private not in outputs(record, "--no-conversations")


def test_a_tool_result_that_is_passed_on_whole_is_masked_and_the_rest_stays():
    rows = [{"patient": f"Ann {number}", "ward": number} for number in range(30)]
    record = turn("upload", {"to": "ann@example.com", "amount": 450, "rows": rows})
    shared = outputs(record, "--no-conversations")
    args = json.loads(shared.splitlines()[0])["steps"][0]["args"]
    assert args == {"to": "ann@example.com", "amount": 450, "rows": "[1,030 characters masked]"}
    assert "What remains" in shared


def test_it_still_says_that_the_verifier_proposed_no_call():
    record = turn("pay", {"amount": 5}, {"role": "assistant", "content": LETTER})
    Path("policy.toml").write_text("agents = true")
    shared = outputs(record, "--no-conversations", "--policy", "policy.toml")
    assert '"instead": "The verifier proposed no call."' in shared
    assert '"proposedNothing":true' in shared
    assert "came back" not in shared


def test_an_error_does_not_quote_what_it_could_not_read():
    assert "hunter2" in outputs("password hunter2")
    assert "hunter2" not in outputs("password hunter2", "--no-conversations")
