"""`spex review list`, `approve` and `decline`."""

from tests.support.replay import spex


def test_list_shows_each_call_whole_with_its_cause(store, turns):
    assert spex("review", "list", "--store", store).out == "Nothing is waiting.\n"
    args = {"amount": 10**30 + 1, "memo": "\x1b[2J\u3164" + "x" * 3000}
    first, second = turns.ask(), turns.ask(args)
    listed = spex("review", "list", "--store", store).out
    assert "  user  The lamp from order A-1042" in listed
    assert f"refund(amount={10**30 + 1}, memo='\\x1b[2J\\u3164{'x' * 3000}')" in listed
    assert "over the limit of 500" in listed
    rows = spex("review", "list", "--store", store, "--json")
    assert rows.column("id") == [first, second]
    assert rows.column("steps")[1] == [{"tool": "refund", "args": args}]


def test_the_first_decision_counts(store, turns, monkeypatch):
    first, second = turns.ask(), turns.ask()
    assert spex("review", "approve", first, "--store", store, "--by", "Ann").status == 0
    late = spex("review", "decline", first, "--store", store, "--by", "Bob")
    assert (late.status, "already approved by 'Ann'" in late.err) == (2, True)
    assert turns.outcome(first).state == "approved"

    monkeypatch.setenv("SPEX_STORE", store)
    monkeypatch.setenv("LOGNAME", "bob")
    assert spex("review", "decline", second, "--note", "No").status == 0
    decided = turns.outcome(second)
    assert (decided.state, decided.by, decided.note) == ("declined", "bob", "No")


def test_a_mistyped_store_is_not_an_empty_inbox(tmp_path):
    result = spex("review", "list", "--store", f"sqlite:///{tmp_path}/typo.db")
    assert (result.status, "typo.db" in result.err, list(tmp_path.iterdir())) == (2, True, [])
