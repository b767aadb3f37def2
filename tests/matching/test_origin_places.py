import pytest

from spex_agents.matching.origins.places import place_of


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1000, "Account 4410002, 10001 or 1000-A: pay [1000] euros, not 1000"),
        (1000.0, "Not 1000.50 but [1,000].00"),
        (1, "Room 11, [1] night"),
        ("bob@x.com", "jimbob@x.com, bob@x.com.evil.org and [Bob@X.com]"),
        ("Ann <ann@a.com>, bob@b.com", "Copy [bob@b.com]"),
        ("DE89370400440532013000", "IBAN: [DE89 3704 0044 0532 0130 00]."),
        ("https://example.com/a", "See example.com/a/b or [example.com/a]"),
        ("Zoë", "\N{LATIN CAPITAL LETTER I WITH DOT ABOVE}, Zoëy and [ZOË]"),
    ],
)
def test_the_place_is_the_first_that_gives_the_value(value, text):
    place = (text.index("["), text.index("]") - 1)
    assert place_of(value, text.replace("[", "").replace("]", "")) == place


@pytest.mark.parametrize("value", [1000, "", True, None, "acct"])
def test_a_part_of_something_longer_has_no_place(value):
    assert place_of(value, "Account 4410002, or acct-9") is None
