"""Numbers as they are written: in groups, with a decimal comma, or with a scale as in 5k."""

import re
from collections.abc import Iterator
from decimal import Decimal

from spex_agents.matching.lexicon import CURRENCIES
from spex_agents.matching.text import TextCache, unescape

_POWERS = {
    name: power
    for power, names in {
        2: "hundred",
        3: "k thousand grand",
        5: "lakh",
        6: "m mm mn mil mio million",
        7: "crore",
        9: "b bn billion",
        12: "tn trillion",
    }.items()
    for name in names.split()
}
# Without a currency, these are metres, millimetres and bytes.
_ALSO_UNITS = ("m", "mm", "b")
_CURRENCY_NAME = "|".join(name for name in CURRENCIES if name.isalpha())

# Patterns for text in lower case.
CURRENCY_SIGN = "[$£¥\u0e3f\u20a0-\u20c0]"
CURRENCY = (
    rf"\b(?:us|ca?|au?|nz|hk|sg?|mx|r)\$|{CURRENCY_SIGN}|\b(?:rs|rp|kr|s?fr)\.(?=[ ]?[0-9])"
    rf"|(?<![a-z])(?:{_CURRENCY_NAME})s?(?![a-z])"
)
NUMERAL = r"[0-9]{1,3}(?:[ '][0-9]{3})+(?![0-9])(?:[.,][0-9]+)?|[0-9]+(?:[.,][0-9]+)*"
SCALE = rf"(?:[ -]?(?:{'|'.join(_POWERS)})s?\b){{1,3}}"
# Not the dash of a range or of a list's item.
MINUS = r"(?:(?<![\w%)$€£¥₹₿.,-])-|\b(?:minus|negative)[ ])"

# Digits that are part of a word, an id, a date, a time or a fraction are no number.
_NUMBER = re.compile(
    rf"""(?P<minus>(?<![a-z0-9.])[-\u2212][$€£]?)?(?P<digits>(?>{NUMERAL}))(?P<scale>{SCALE})?"""
)
_JOINED_BEFORE = re.compile(r"(?<=[a-z0-9.])|(?<=[a-z0-9][-_@])|(?<=[0-9][:/'])")
_JOINED_AFTER = re.compile(r"[a-z]|[-_@][a-z0-9]|[:/][0-9]|\.[a-z]")
_CURRENCY_BEFORE = re.compile(rf"(?:{CURRENCY}) ?[0-9]\Z")
_CURRENCY_AFTER = re.compile(rf" ?(?:{CURRENCY})")
_LONGEST_CURRENCY = 12
_PLAIN = re.compile(r"(?:0|[1-9][0-9]*)(?:\.[0-9]+)?")
# Commas that group thousands, also in the Indian way.
_DECIMAL_POINT = re.compile(r"[1-9][0-9]{0,2}(?:(?:,[0-9]{2})*(?:[, '][0-9]{3})+)(?:\.[0-9]+)?")
_DECIMAL_COMMA = re.compile(
    r"(?:[1-9][0-9]{0,2}(?:[. '][0-9]{3})+|[0-9]+),[0-9]{1,2}|[1-9][0-9]{0,2}(?:\.[0-9]{3}){2,}"
)
_ZERO_CENTS = re.compile(r"\.00?\Z|(?<=\.[0-9])0\Z")
_NO_GROUPS = str.maketrans("", "", ", '")
_COMMA_TO_POINT = str.maketrans(",", ".", ". '")
_MAX_SCALED_DIGITS = 24


def plain_number(numeral: str, scale: str | None = None, *, is_money: bool = True) -> str:
    """One spelling for "1,200.50", "1.200,5" and "1.2005k". One that is no number stays as it is.

    "1,200" is read as in English. So is "1.200", but it stays apart from "1.2".
    """
    if _DECIMAL_POINT.fullmatch(numeral):
        numeral = numeral.translate(_NO_GROUPS)
    elif _DECIMAL_COMMA.fullmatch(numeral):
        numeral = numeral.translate(_COMMA_TO_POINT)
    number = _ZERO_CENTS.sub("", f"0{numeral}" if numeral.startswith(".") else numeral)
    words = [word.removesuffix("s") for word in re.findall("[a-z]+", scale)] if scale else []
    if not words or (words[0] in _ALSO_UNITS and not is_money):
        return number
    if len(number) > _MAX_SCALED_DIGITS or not (
        _PLAIN.fullmatch(number) and _POWERS.keys() >= {*words}
    ):
        return number + "".join(words)
    return f"{Decimal(number).scaleb(sum(map(_POWERS.__getitem__, words))):f}"


def is_followed_by_currency(text: str, end: int) -> bool:
    return _CURRENCY_AFTER.match(text, end) is not None


def _read_numbers(text: str) -> Iterator[Decimal]:
    # Line breaks stay, so that a column of numbers is not read as one number in groups.
    text = unescape(text).lower().replace("\xa0", " ").replace("\u202f", " ").replace("’", "'")
    for found in _NUMBER.finditer(text):
        start, end = found.span()
        digits, scale = found["digits"], found["scale"]
        is_joined = _JOINED_BEFORE.match(text, start) is not None
        follows_currency = bool(is_joined or scale) and _follows_currency(
            text, found.start("digits")
        )
        if is_joined and not follows_currency:
            continue
        if _JOINED_AFTER.match(text, end) and not is_followed_by_currency(text, end):
            continue
        is_money = follows_currency or bool(scale and is_followed_by_currency(text, end))
        if scale in _ALSO_UNITS and not is_money:
            continue
        whole = plain_number(digits, scale, is_money=is_money)
        is_row = "," in digits and (_is_in_a_row(text, start, end) or not _PLAIN.fullmatch(whole))
        for position, numeral in enumerate(digits.split(",") if is_row and not scale else [whole]):
            if _PLAIN.fullmatch(numeral):
                yield Decimal(f"-{numeral}" if found["minus"] and position == 0 else numeral)


def _follows_currency(text: str, start: int) -> bool:
    return bool(_CURRENCY_BEFORE.search(text, max(start - _LONGEST_CURRENCY, 0), start + 1))


def _is_in_a_row(text: str, start: int, end: int) -> bool:
    """As "[1,200]" and the line "1,200,Bob" are. In a sentence, 1,200 is one number."""
    before = text[start - 1] if start else "\n"
    goes_on = re.match(r",\S", text[end : end + 2]) is not None
    return before in "[," or (before in "\n\"'(" and goes_on)


NUMBERS = TextCache(lambda text: frozenset(_read_numbers(text)), 1_000_000)
