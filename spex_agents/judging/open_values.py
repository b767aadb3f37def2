"""Dates, paths, places and prose are the referee's, unless a fact inside them has changed."""

import re
from collections import defaultdict

from spex_agents.judging.stakes import is_handed_over, spends, stake_in
from spex_agents.judging.vouching import Vouching
from spex_agents.matching import lexicon
from spex_agents.matching.dates import days_in
from spex_agents.matching.details import new_details
from spex_agents.matching.kinds import Field, StepFields
from spex_agents.matching.meaning import Meaning
from spex_agents.matching.numerals import NUMERAL, plain_number

_DIGITS = re.compile(r"\d+")
_NUMERAL = re.compile(NUMERAL)
_WORD = re.compile(r"\w+(?:[-.,]\w+)*")
_TIME = re.compile(r"\b\d\d?(?:(?::\d\d)? ?[ap]\.?m\b|:\d\d)", re.IGNORECASE)
_MEMBER = re.compile(r"[a-z]+(?:_[a-z]+)*")


def keeps_the_facts(field: Field, other: Field, theirs: StepFields, vouching: Vouching) -> bool:
    """`other` is the field of `theirs`, the verifier's step, that `field` stands in place of."""
    meaning = stake_in(other, theirs)
    if is_handed_over(other) or meaning is Meaning.DATE:
        return True
    text, reference = str(field.value), str(other.value)
    if meaning in (Meaning.PATH, Meaning.PLACE):
        # As in /accounts/17, the number names a thing.
        is_renumbered = meaning is Meaning.PATH and _without_digits(text) == _without_digits(
            reference
        )
        is_swapped = any(one.value == text for one in theirs.fields.values())
        is_kept = reference.casefold() in text.casefold() or vouching.anyone_gave(text)
        return not (is_renumbered or is_swapped) and (is_kept or not vouching.user_gave(reference))
    return not (
        _swaps_amounts(text, reference, vouching)
        or _replaces_a_number(text, reference)
        or all(map(_MEMBER.fullmatch, (text, reference)))  # Of an enum that no schema declares.
        or (spends(theirs) and _names_another_bill(text, reference, vouching))
    )


def _without_digits(path: str) -> str:
    return _DIGITS.sub("0", path).rstrip("/")


def _swaps_amounts(text: str, reference: str, vouching: Vouching) -> bool:
    """Whether an amount that nobody gave stands in place of the verifier's."""
    dropped = new_details(reference, [text])
    added = new_details(text, [reference, *vouching.users_texts, *vouching.results])
    return all(any(one.kind == "amount" for one in side) for side in (dropped, added))


def _replaces_a_number(text: str, reference: str) -> bool:
    """Another count or code between the same words is no rewording."""
    ours, theirs = _numbers_by_place(text), _numbers_by_place(reference)
    return any(
        ours[at] - theirs[at] and theirs[at] - ours[at] for at in ours.keys() & theirs.keys()
    )


def _numbers_by_place(text: str) -> dict[tuple[str, str, bool], set[str]]:
    """Without days and times, which may be open. Digits and words stay apart: "3" is "three"."""
    for day in {found[0] for found, _ in days_in(text)}:
        text = text.replace(day, " ")
    words = ["", *_WORD.findall(_TIME.sub(" ", text).casefold()), ""]
    numbers = defaultdict(set)
    for before, word, after in zip(words, words[1:], words[2:], strict=False):
        if digits := _NUMERAL.findall(word):
            numbers[before, after, True].add(" ".join(map(plain_number, digits)))
        elif word in lexicon.NUMBERS:
            numbers[before, after, False].add(word)
    return numbers


def _names_another_bill(memo: str, reference: str, vouching: Vouching) -> bool:
    """A payee books a payment by its memo. This one is a record's, and not like the verifier's."""
    words = (set(_WORD.findall(one.casefold())) for one in (memo, reference))
    return set.isdisjoint(*words) and vouching.only_a_record_gave(memo)
