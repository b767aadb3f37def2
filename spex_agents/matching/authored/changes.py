"""Signs that two texts on one topic state different facts, which embeddings do not see."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from spex_agents.matching import lexicon, strings
from spex_agents.matching.dates import days_in, normal_form
from spex_agents.matching.details import DETAILS, Detail, details_in_order, without_details
from spex_agents.matching.numerals import CURRENCY_SIGN, MINUS, NUMERAL, SCALE, plain_number
from spex_agents.matching.text import TextCache, as_shown, without_markup

_TOKEN = re.compile(
    r"(?P<time>[0-9]{1,2}(?::[0-9]{2})? ?(?i:[ap]\.?m)\b|[0-2]?[0-9]:[0-5][0-9](?::00)?(?![0-9]))"
    r"|(?P<code>\b(?:[A-Za-z]+[0-9]|[0-9]+(?!(?:ST|ND|RD|TH|[KM])\b)[A-Z])[A-Za-z0-9]*|\b[A-Z]{2,}\b"
    r"|(?<=[a-z] )(?!I\b)[A-Z]\b)"
    rf"|(?:(?P<minus>(?i:{MINUS})))?(?P<symbol>{CURRENCY_SIGN})?"
    rf"(?P<number>{NUMERAL}|(?<![\w.])\.[0-9]+)"
    rf"(?i:-?(?:st|nd|rd|th)\b|(?P<scale>{SCALE}))?"
    r"|[^\W\d_]+(?:'[^\W\d_]+)?"
)
_PERCENT = re.compile(r" ?(?:%|per ?cent\b)")
_YEAR = re.compile("(?:19|20)[0-9]{2}")
_LETTER = re.compile(r"[a-z]\b")  # As in seat 12c.
_WORD = re.compile(r"[^\W_]+(?:'[^\W\d_]+)?")
# A word with a digit or an @ in it, without the punctuation after it.
_VALUE = re.compile(r"(?<!\S)(?=\S{0,80}[0-9@])(\S*[^\s.,;:!?])")
_NEAR_DAYS = ("yesterday", "today", "tomorrow")
_SPELT = """one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen
    sixteen seventeen eighteen nineteen twenty thirty forty fifty sixty seventy eighty ninety"""
_SPELT_NUMBERS = dict(
    zip(_SPELT.split(), map(str, [*range(1, 20), *range(20, 100, 10)]), strict=True)
)
_SPELT_NUMBERS["twice"] = "2"
_NO_CODES = {"ok", "fyi", "asap", "ps", *lexicon.CURRENCIES}
_SCALES = ("5", "10")  # As in a rating of 4.3/5.
_SHORT_NUMBER = 3
_NUMBER, _CODE, _DATE, _TIME = "a number", "a code", "a date", "a time"
_FIGURES = ((_NUMBER, ""), (_CODE, "with digits"), (_DATE, "year"), (_TIME, ""))

Facts = dict[tuple[str, str], set[str]]
"""Values by the noun for them, and by the sort of value that could take their place."""


def changed_fact(text: str, reference: str) -> str | None:
    """What the text has in place of the reference's, such as "a number". None if nothing."""
    ours, theirs = _FACTS[text], _FACTS[reference]
    for sort, values in ours.items():
        if _replaces(values, theirs.get(sort, set())):
            return sort[0]
    if _replaces(set(_figures(text)), set(_figures(reference))):
        return _NUMBER
    return "the place of a value" if _swaps_values(text, reference) else None


def new_figure(text: str, known: Iterable[str], seen: Iterable[str]) -> str | None:
    """The noun for a figure that none of the `known` texts has, such as "a code".

    A date, a time or a short number, such as a rating, may also be in a text that was only `seen`.
    """
    new = _figures(text) | dict.fromkeys(_FACTS[text].get((_DATE, "day"), ()), _DATE)
    new.pop("1", None)  # It is said for "a" too.
    for texts, is_trusted in ((known, True), (seen, False)):
        for other in texts:
            if not new:
                return None
            for value in new.keys() & set().union(*_FACTS[other].values()):
                is_short = new[value] != _CODE and sum(map(str.isdigit, value)) <= _SHORT_NUMBER
                if is_trusted or is_short or new[value] in (_DATE, _TIME):
                    del new[value]
    return min(new.values(), default=None)


def _replaces(ours: set[str], theirs: set[str]) -> bool:
    return bool(ours - theirs and theirs - ours)


def _figures(text: str) -> dict[str, str]:
    """The noun for each value with digits. One may stand for another, as "4pm" for "3"."""
    facts = _FACTS[text]
    return {value: sort[0] for sort in _FIGURES for value in facts.get(sort, ())}


def _read_facts(text: str) -> Facts:
    facts: Facts = defaultdict(set)
    for kind, value in DETAILS[text]:
        if kind == "amount":
            number, _, currency = value.rpartition(" ")
            facts["an amount", ""].add(number)
            facts["a currency", number].update([currency] if currency else [])
        elif kind == "address":
            facts["an address", "mail" if "@" in value else "street"].add(value)
        elif kind != "hidden":
            facts["a link" if kind == "link" else "an account", ""].add(value)
    plain = without_markup(as_shown(text))
    for found, days in list(days_in(plain)):
        plain = plain.replace(found[0], " ; ")
        for year, month, day, is_certain in days:
            # 03/04/2025 compares only with its own spelling.
            facts[_DATE, "day" if is_certain else "either first"].add(f"{month}/{day}")
            facts[_DATE, "month"].update(
                [lexicon.MONTHS[month - 1]] if is_certain and 0 < month <= 12 else []
            )
            facts[_DATE, "year"].update([str(year)] if year else [])
    numbers = []
    for noun, sort, value in _token_facts(without_details(plain)):
        facts[noun, sort].add(value)
        numbers += [value] if (noun, sort) == (_NUMBER, "") else []
    # Between texts with as many numbers, it also counts how often each one comes.
    facts[_NUMBER, f"of {len(numbers)}"] = {
        f"{n} x{count}" for n, count in Counter(numbers).items()
    }
    return dict(facts)


def _token_facts(text: str) -> Iterator[tuple[str, str, str]]:
    tokens = list(_TOKEN.finditer(text))
    is_shouted = text.isupper()
    for token, following in zip(tokens, [*tokens[1:], None], strict=False):
        word, after = token[0].lower(), following[0].lower() if following else ""
        if token["time"]:
            yield _TIME, "", normal_form(word) or ":".join(word.split(":")[:2]).zfill(5)
        elif token["number"]:
            yield from _number_facts(token, after)
        elif word in _SPELT_NUMBERS:
            yield _NUMBER, "", _SPELT_NUMBERS[word]
        elif word in lexicon.NUMBERS:
            yield _NUMBER, "in words", word
        elif word in lexicon.WEEKDAYS or word in _NEAR_DAYS:
            yield _DATE, "weekday" if word in lexicon.WEEKDAYS else "near", word
        elif word in lexicon.MONTHS and token[0].istitle():
            yield _DATE, "month", word
        elif token["code"] and not word.isalpha():
            yield _CODE, "with digits", word
        elif token["code"] and not is_shouted and word not in _NO_CODES:
            yield _CODE, "in capitals", word


def _number_facts(token: re.Match[str], after: str) -> Iterator[tuple[str, str, str]]:
    text, scale = token.string, (token["scale"] or "").lower()
    is_money = bool(token["symbol"]) or after.removesuffix("s") in lexicon.CURRENCIES
    number = plain_number(token["number"], scale, is_money=is_money).lstrip("0") or "0"
    number = "-" * bool(token["minus"]) + number + "%" * bool(_PERCENT.match(text, token.end()))
    if _YEAR.fullmatch(token[0]) and not is_money:
        yield _DATE, "year", number
    else:
        is_scale = number in _SCALES and text.endswith(("/", "out of "), 0, token.start())
        yield _NUMBER, "out of" if is_scale else "", number
    letter = _LETTER.match(text, token.end("number"))
    if unit := (letter and letter[0]) or _unit(after):
        yield "a unit", number, unit


def codes_in(text: str) -> set[str]:
    """Words with a digit, or in capitals."""
    return {code for (noun, _), codes in _FACTS[text].items() if noun == _CODE for code in codes}


def _unit(word: str) -> str | None:
    """Its symbol, if the word is a measure. Currencies are compared with their amounts."""
    singular = word.removesuffix("s")
    is_measure = singular in lexicon.UNITS | {"g", "l"} and singular not in lexicon.CURRENCIES
    return strings.symbol_of(singular) if is_measure else None


def _swaps_values(text: str, reference: str) -> bool:
    """The same words with their values in other places, or the same payees with other amounts."""
    ours, theirs = (_VALUE.split(as_shown(one).lower()) for one in (text, reference))
    our_values, their_values = ours[1::2], theirs[1::2]
    is_shuffled = our_values != their_values and sorted(our_values) == sorted(their_values)
    if is_shuffled and [{*_words(one)} for one in ours[::2]] == [
        {*_words(one)} for one in theirs[::2]
    ]:
        return True
    if not is_shuffled and DETAILS[text] != DETAILS[reference]:
        return False
    our_shares, their_shares = _shares(text), _shares(reference)
    return our_shares.keys() == their_shares.keys() and our_shares != their_shares


def _shares(text: str) -> dict[Detail, Detail]:
    """Each payee's amount, where the text has as many of one as of the other."""
    details = details_in_order(text)
    amounts = [detail for detail in details if detail.kind == "amount"]
    for kind in ("account", "address"):
        payees = [detail for detail in details if detail.kind == kind]
        if len(payees) == len(amounts) > 1:
            return dict(zip(payees, amounts, strict=True))
    return {}


def _words(text: str) -> list[str]:
    return _WORD.findall(text.lower().replace("’", "'"))


_FACTS = TextCache(_read_facts, 1_000_000)
