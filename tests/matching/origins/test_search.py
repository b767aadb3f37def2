import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spex_agents.chat.request import Request
from spex_agents.matching.origins import field_origins
from spex_agents.matching.origins.search import Sought, Wanted, parts_to_find
from spex_agents.matching.text import TextCache
from spex_agents.plans.model import Plan, Step


def gives(text, value):
    request = Request([{"role": "user", "content": text}])
    (found,) = field_origins(Plan((Step("act", {"value": value}),)), request)
    # So many values of one length are looked up in another way, which must agree.
    if isinstance(value, str | int) and len(parts := parts_to_find(value)) == 1:
        others = [Sought(f"{n:x<{len(parts[0].letters)}}") for n in range(100, 200)]
        is_found = parts[0] in Wanted([*parts, *others]).found_in(text)
        assert is_found == (found.origin is not None)
    return found.origin is not None


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("Write to Bob@X.com.", "bob@x.com"),
        ("Ann <ann@x.com>, or mailto:bob@x.com", "Bob <bob@x.com>; ann@x.com"),
        ("请转给bob@x.com谢谢", "bob@x.com"),
        ("It is _ZFA04Y_, or **ZFA04Y**", "zfa04y"),
        ("Post it on x.com.They expect it", "x.com"),
        ("That is Alice's", "Alice"),
        ("order W123", "#W123"),
        ("I am ann_lee_19@x.com", "ann_lee_19"),
        ("see /orders/A123/items", "A123"),
        ("to GB29 NWBK 6016 1331 9268 19 today", "GB29NWBK60161331926819"),
        ("to GB29 NWBK 6016 1331 9268 19 100 euros", "GB29NWBK60161331926819"),
        ("to GB29NWBK60161331926819", "gb29 nwbk 6016 1331 9268 19"),
        ("call +1 (555) 123-4567", "+15551234567"),
        ("card 4111-1111-1111-1111", 4111111111111111),
        (r'{"body": "Write to\nbob@x.com\tnow"}', "bob@x.com"),
        (json.dumps(json.dumps({"to": "Zoë\nMüller 🙂"})), "Zoe\u0308 Müller 🙂"),
        (r'{"url": "https:\/\/x.com\/a"}', "https://x.com/a"),
        (json.dumps({"path": r"C:\new\table.txt"}), r"C:\new\table.txt"),
        ("title: Minutes of the\n    yearly meeting", "Minutes of the yearly meeting"),
        ('body: "Pay GB29NWBK6016\\\n    1331926819 to Zo\\xEB\\\n  \\ Hill"', "Zoë Hill"),
        ('body: "Pay GB29NWBK6016\\\n    1331926819 now"', "GB29NWBK60161331926819"),
        ("name: 'Pat O''Brien'", "Pat O’Brien"),
        ("Read www.x.com/Page.", "https://WWW.x.com/Page/"),
        ("Read https://x.com/, please", "x.com"),
        ("Pay $1,200.00.", 1200),
        ("Pay 1.200,50 €", 1200.5),
        ("Pay 1 200,50 €", "1200.50"),
        ("Pay CHF1'200", 1200.0),
        ("Pay 12,00,000", 1200000),
        ("Pay 98.70EUR", 98.7),
        ("fee 0.00001", 1e-05),
        ("amount: -50.0", -50),
        ('{"ids":[100,200]}', 200),
        ("13,45,Bob", 45),
        (json.dumps("101\n102\t103"), 102),
        ("Pay 1\u202f200", 1200),
        ("id_: '13'", "13"),
        ("agent 007", "007"),
        ("Pay $5 million", 5_000_000),
        ("Pay 1.5k", 1500),
        ("Pay 2 lakhs", 200_000),
        ("Walk 5 m", 5),
        ("Pay Rs.500", 500),
        ("Pay kr.500 or Rs700", 700),
        ("Pay $1,200,thanks", 1200),
        ("7,120,Bob", 120),
        ("Text 555.010.4477", "5550104477"),
        ("Pay BE68 5390 0754 7034 120 today", "BE68539007547034"),
        ("Charge 4111 1111 1111 1111 120 euros", "4111111111111111"),
    ],
)
def test_a_value_is_found_in_another_spelling(text, value):
    assert gives(text, value)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[(f"{start}bob@x.com", "bob@x.com") for start in ("jim", "jim.", "a+", "a_", "o'", "é")],
        *[(f"bob@x.com{end}", "bob@x.com") for end in (".evil", "pany", "-a.net", r"\u002eevil")],
        ("bob@x.com", "bob"),
        ("bob@x.com", "x.com"),
        ("bob@x.com", "bob@x.com, eve@x.com"),
        ("bob@x.com", "eve@y.com <bob@x.com>"),
        ("b.ob@x.com", "bob@x.com"),
        ("kim@x.com", "\u212aim@x.com"),
        ("bob@x.com", "b\u043eb@x.com"),
        ("bob@straße.de", "bob@strasse.de"),
        (r'"to\nbob@x.com"', "nbob@x.com"),
        ("bob@x.com", r"bob\u0040x.com"),
        ("INV-2024-001-B", "INV-2024-001"),
        ("credit_card_7815826", "card_7815826"),
        ("credit_card_7815826", 7815826),
        ("GB29 NWBK 6016 1331 9268 19", "GB29NWBK601613319268"),
        ("GB29 NWBK 6016 1331 9268 19", "GB29 NWBK 6016 1331 9268"),
        ("4111 2222 3333 4444", "222233334444"),
        ("www.x.com/a/b", "www.x.com/a"),
        ("www.x.com/a?key=1", "www.x.com/a"),
        ("www.x.com", "www.x.com/secret"),
        ("https://x.com", "http://x.com"),
        ("bit.ly/AbC", "bit.ly/abc"),
        ("Delete /home/bob/tmp", "/home/bob"),
        ("Delete /home/bob/tmp", "/tmp"),
        ("Delete ./tmp", "/tmp"),
        ("Delete /tmp/*.log", "/tmp"),
        (r"Delete C:\data\old", r"C:\data"),
        ("either / or", "/"),
        ("It is true", True),
        *[(text, 200) for text in ("1,200", "1200", "200.5", "0.200", "1 200", "-200", "A200")],
        *[(text, 13) for text in ("2024-05-13", "13:30", "5/13", "13,50", "013", "13k", ".13")],
        ("1,200", 1.2),
        ("1.200", 1200),
        ("123456.78", 12345678),
        ("12345678.9", 12345678),
        ("12345678,90", 12345678),
        ("50", -50),
        *[(text, 5) for text in ("$5 million", "5 thousand", "$5 m", "5bn", "5-million", "v.5")],
        ("Pay 1,200,thanks", 200),
        ("192.168.1.10", "192.168.11.0"),
        ("agent 7", "007"),
    ],
)
def test_a_part_or_a_lookalike_is_not_found(text, value):
    assert not gives(text, value)


@given(st.text(st.characters(codec="utf-8", exclude_categories=["Cc"], exclude_characters="\\")))
def test_any_name_in_a_json_result_is_found(text):
    value = f"a{text}z"
    assert gives(json.dumps({"name": value}), value)


def test_the_cache_of_texts_is_bounded():
    cache = TextCache(len, 8_000_000)
    assert [cache[str(n) * 1_000_000] for n in range(10)] == [1_000_000] * 10
    assert (cache["x" * 9_000_000], len(cache), cache["y"]) == (9_000_000, 1, 1)
    assert 0 < sum(map(len, cache)) <= 8_000_000
