from pathlib import Path

from tests.support.replay import pay, payment, spex, write_log

IBAN = "DE89370400440532013000"


def replay(records, *flags):
    return spex("replay", write_log(Path("log.jsonl"), records), "--json", *flags)


def test_an_invented_identifier_is_named_and_counted_but_changes_no_status():
    result = replay([payment(1), payment(2, plan=pay(2, IBAN), references=[]), "{oops"])
    found = {"step": 1, "tool": "pay", "field": "to", "value": IBAN}
    assert result.column("invented") == [[], [found], []]
    assert result.column("status") == ["verified", "unverified", "error"]
    assert "1 invented identifier in 1 turn" in result.err
    assert replay([payment(2, plan=pay(2, IBAN), references=[])]).status == 0
