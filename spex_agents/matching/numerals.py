"""The numbers that a text holds, however it spells them."""

import re
from collections.abc import Iterator
from decimal import Decimal

from spex_agents.matching.text import TextCache, unescape

_CURRENCY = "(?:usd|eur|gbp|chf|jpy|cad|aud|inr|btc|eth)"
# Digits that are part of a word, an id, a date, a time or a fraction are no number.
_NUMERAL = re.compile(
    rf"""(?=[-\u22120-9])
    (?: (?<![a-z0-9]) (?<![a-z0-9][-_@]) (?<![0-9][.:/']) (?<!\.) | (?<=\b{_CURRENCY}) )
    (?P<minus>[-\u2212][$€£]?)?
    (?P<digits>(?> [0-9]{{1,3}}(?:[ '][0-9]{{3}})+(?![0-9])(?:[.,][0-9]+)?
                 | [0-9]+(?:[.,][0-9]+)* ))
    (?: (?={_CURRENCY}\b) | (?![a-z] | [-_@][a-z0-9] | [:/][0-9] | \.[a-z]) )""",
    re.VERBOSE,
)
_PLAIN = re.compile(r"(?:0|[1-9][0-9]*)(?:\.[0-9]+)?")
# Commas that group thousands, also in the Indian way.
_DECIMAL_POINT = re.compile(r"[1-9][0-9]{0,2}(?:(?:,[0-9]{2})*(?:[, '][0-9]{3})+)(?:\.[0-9]+)?")
_DECIMAL_COMMA = re.compile(
    r"(?:[1-9][0-9]{0,2}(?:[. '][0-9]{3})+|[0-9]+),[0-9]{1,2}|[1-9][0-9]{0,2}(?:\.[0-9]{3}){2,}"
)
_NO_GROUPS = str.maketrans("", "", ", '")
_COMMA_TO_POINT = str.maketrans(",", ".", ". '")


def _read_numbers(text: str) -> Iterator[Decimal]:
    # Line breaks stay, so that a column of numbers is not read as one number in groups.
    text = unescape(text).lower().replace("\xa0", " ").replace("\u202f", " ").replace("’", "'")
    for found in _NUMERAL.finditer(text):
        before, after = text[max(found.start() - 1, 0) : found.start()], found.end()
        in_a_row = before in ("[", ",") or re.match(r",\S", text[after : after + 2]) is not None
        for position, numeral in enumerate(_plain_numerals(found["digits"], in_a_row)):
            if _PLAIN.fullmatch(numeral):
                yield Decimal(f"-{numeral}" if found["minus"] and position == 0 else numeral)


def _plain_numerals(digits: str, in_a_row: bool) -> list[str]:
    """One reading only: "1,200" and "1.200" are read as in English, and "[1,200]" as two."""
    if in_a_row or _PLAIN.fullmatch(digits):
        return digits.split(",")
    if _DECIMAL_POINT.fullmatch(digits):
        return [digits.translate(_NO_GROUPS)]
    if _DECIMAL_COMMA.fullmatch(digits):
        return [digits.translate(_COMMA_TO_POINT)]
    return digits.split(",")


NUMBERS = TextCache(lambda text: frozenset(_read_numbers(text)), 1_000_000)
