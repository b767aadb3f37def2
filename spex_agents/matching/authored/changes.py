"""Signs that two texts on one topic state different facts, which embeddings do not see."""

import re
from collections import defaultdict
from collections.abc import Iterator

from spex_agents.matching import dates, lexicon
from spex_agents.matching.authored.details import DETAILS, as_shown, plain_number
from spex_agents.matching.authored.markup import without_markup

_TOKEN = re.compile(
    r"(?P<time>[0-9]{1,2}(?::[0-9]{2})? ?[ap]\.?m\b)"
    r"|(?P<number>[0-9]+(?:[.,:/-][0-9]+)*)(?:-?(?:st|nd|rd|th)\b)?"
    r"|[^\W\d_]+(?:'[^\W\d_]+)?|[.!?\n]",
    re.IGNORECASE,
)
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
    return None


def denies(text: str, reference: str) -> bool:
    """Whether the texts are nearly the same words, and only one of them has a negation."""
    ours, theirs = _words(text), _words(reference)
    our_denials, their_denials = (set(filter(_is_denial, words)) for words in (ours, theirs))
    others = (ours ^ theirs) - our_denials - their_denials - lexicon.FILLERS
    return bool(our_denials) != bool(their_denials) and len(others) <= _MAX_OTHER_CHANGES


def _facts(text: str) -> dict[tuple[str, str], set[str]]:
    """Values by their noun and their context. A number's context is a word beside it."""
    facts = defaultdict(set)
    for detail in DETAILS[text]:
        if detail.kind in ("account", "amount"):
            value = detail.value.rpartition(" ")[0] or detail.value
            facts[f"an {detail.kind}", ""].add(value)
    accounts = tuple(facts["an account", ""])
    tokens = list(_TOKEN.finditer(without_markup(as_shown(text))))
    words = ["", *(token[0].lower() for token in tokens), ""]
    for index, token in enumerate(tokens):
        before, word, after = words[index : index + 3]
        if word in lexicon.WEEKDAYS or (word in lexicon.MONTHS and token[0].istitle()):
            facts["a date", "month" if word in lexicon.MONTHS else "day"].add(word)
        for number in _numbers(token):
            if len(number) >= _GROUP_LENGTH and any(number in account for account in accounts):
                continue  # A group of an account's digits, which another text may not set apart.
            for context in (f"{before} _", f"_ {after}"):
                if any(map(str.isalpha, context)):
                    facts["a number", context].add(number)
    return facts


def _numbers(token: re.Match[str]) -> Iterator[str]:
    """Each part of a date or time by itself, so that other spellings of it share most parts."""
    written = token["number"] or (token["time"] and dates.normal_form(token["time"])) or ""
    for part in re.findall(r"[0-9.,]+", written):
        if number := plain_number(part).lstrip("0"):
            yield number


def _words(text: str) -> set[str]:
    return {token[0] for token in _TOKEN.finditer(text.lower().replace("’", "'"))} - set(".!?\n")


def _is_denial(word: str) -> bool:
    return word in _DENIALS or word.endswith("n't")
