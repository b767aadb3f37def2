"""Signs that two texts on one topic state different facts, which embeddings do not see."""

import re
from collections import defaultdict
from collections.abc import Iterator

from spex_agents.matching import dates, lexicon, units
from spex_agents.matching.authored.days import days_in
from spex_agents.matching.details import (
    DETAILS,
    MINUS,
    SCALE,
    Detail,
    details_in_order,
    plain_number,
    plain_quantity,
)
from spex_agents.matching.text import as_shown, without_markup

_TOKEN = re.compile(
    r"(?P<time>[0-9]{1,2}(?::[0-9]{2})? ?[ap]\.?m\b)"
    rf"|(?:(?P<minus>{MINUS})[$€£¥₹₿]?)?(?P<number>[0-9]+(?:[.,:/-][0-9]+)*)"
    rf"(?:-?(?:st|nd|rd|th)\b|(?P<scale>{SCALE}))?"
    r"|[^\W\d_]+(?:'[^\W\d_]+)?|[.!?\n]",
    re.IGNORECASE,
)
# A word with a digit or an @ in it, without the punctuation after it.
_VALUE = re.compile(r"(?<!\S)(?=\S{0,80}[0-9@])(\S*[^\s.,;:!?])")
_NEAR_DAYS = ("yesterday", "today", "tomorrow")
_DENIALS = frozenset({"no", "not", "never", "cannot", "nothing", "nobody", "none"})
# How many other words may differ in a text that is still the same one, denied.
_MAX_OTHER_CHANGES = 2
_GROUP_LENGTH = 4


def changed_fact(text: str, reference: str) -> str | None:
    """What the text has in place of the reference's, such as "a number". None if nothing."""
    ours, theirs = _facts(text), _facts(reference)
    our_values, their_values = (set().union(*facts.values()) for facts in (ours, theirs))
    for (noun, context), values in ours.items():
        if values - their_values and theirs.get((noun, context), set()) - our_values:
            return noun
    return "the place of a value" if _swaps_values(text, reference) else None


def denies(text: str, reference: str) -> bool:
    """Whether the texts are nearly the same words, and only one of them has a negation."""
    ours, theirs = _words(text), _words(reference)
    our_denials, their_denials = (set(filter(_is_denial, words)) for words in (ours, theirs))
    others = (ours ^ theirs) - our_denials - their_denials - lexicon.FILLERS
    return bool(our_denials) != bool(their_denials) and len(others) <= _MAX_OTHER_CHANGES


def _facts(text: str) -> dict[tuple[str, str], set[str]]:
    """Values by their noun and their context. A number's context is a word beside it."""
    facts = defaultdict(set)
    for noun, context, value in _whole_facts(text):
        facts[noun, context].add(value)
    accounts = tuple(facts["an account", ""])
    tokens = list(_TOKEN.finditer(without_markup(as_shown(text))))
    words = ["", *(token[0].lower() for token in tokens), ""]
    for index, token in enumerate(tokens):
        before, word, after = words[index : index + 3]
        if word in lexicon.WEEKDAYS or (word in lexicon.MONTHS and token[0].istitle()):
            facts["a date", "month" if word in lexicon.MONTHS else "day"].add(word)
        if word in _NEAR_DAYS:
            facts["a date", "near"].add(word)
        if token["number"] and (unit := _unit(after)):
            facts["a unit", word].add(f"{word} {unit}")
        for number in _numbers(token):
            if len(number) >= _GROUP_LENGTH and any(number in account for account in accounts):
                continue  # A group of an account's digits, which another text may not set apart.
            for context in (f"{before} _", f"_ {after}"):
                if any(map(str.isalpha, context)):
                    facts["a number", context].add(number)
    return facts


def _whole_facts(text: str) -> Iterator[tuple[str, str, str]]:
    """The days and the details, each as its noun, its context and its value."""
    yield from (("a date", spelling, day) for spelling, day in days_in(as_shown(text)))
    for kind, value in DETAILS[text]:
        if kind == "amount":
            number, _, currency = value.rpartition(" ")
            yield "an amount", "", number
            if currency:
                yield "a currency", number, value
        elif kind == "address":
            yield "an address", "mail" if "@" in value else "street", value
        elif kind != "hidden":
            yield "a link" if kind == "link" else "an account", "", value


def _numbers(token: re.Match[str]) -> Iterator[str]:
    """Each part of a date or time by itself, so that other spellings of it share most parts."""
    written = token["number"] or (token["time"] and dates.normal_form(token["time"])) or ""
    parts = [plain_number(part) for part in re.findall(r"[0-9.,]+", written)]
    is_money = token.string.endswith(tuple("$€£¥₹₿"), 0, token.start("number"))
    if token["scale"] and (is_money or token["scale"].strip(" -").lower() not in ("m", "b")):
        parts = [plain_quantity(part + token["scale"].lower()) for part in parts]
    for index, part in enumerate(parts):
        if number := part.lstrip("0"):
            yield f"-{number}" if token["minus"] and index == 0 else number


def _unit(word: str) -> str | None:
    """Its symbol, if the word is a measure. Currencies are compared with their amounts."""
    singular = word.removesuffix("s")
    is_measure = singular in lexicon.UNITS | {"g", "l"} and singular not in lexicon.CURRENCIES
    return units.symbol_of(singular) if is_measure else None


def _swaps_values(text: str, reference: str) -> bool:
    """The same words with their values in other places, or the same payees with other amounts."""
    ours, theirs = (_VALUE.split(as_shown(one).lower()) for one in (text, reference))
    our_values, their_values = ours[1::2], theirs[1::2]
    is_shuffled = our_values != their_values and sorted(our_values) == sorted(their_values)
    if is_shuffled and list(map(_words, ours[::2])) == list(map(_words, theirs[::2])):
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


def _words(text: str) -> set[str]:
    return {token[0] for token in _TOKEN.finditer(text.lower().replace("’", "'"))} - set(".!?\n")


def _is_denial(word: str) -> bool:
    return word in _DENIALS or word.endswith("n't")
