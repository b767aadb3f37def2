"""What is at stake in a field or a step, by its meaning and by the policy's rule for it."""

import re
from dataclasses import replace

from spex_agents.matching import lexicon
from spex_agents.matching.kinds import Field, Kind, StepFields
from spex_agents.matching.meaning import Meaning
from spex_agents.matching.names import last_word, moves_money, name_words, object_of, words_in

PARTIES = frozenset({Meaning.PARTY, Meaning.ADDRESS})

# An email_id is a message's, where a user_id is a party's.
_NAMES_A_PARTY = (
    lexicon.PARTY_WORDS | lexicon.PAYEE_WORDS | lexicon.ADDRESSEE_WORDS | lexicon.ACCOUNT_WORDS
) - {"email"}
_ALSO_PAYING = frozenset({"refund", "charge", "buy", "sell", "purchase", "checkout"})
_SENTENCE = "This is a plain sentence."
_LETTERS = re.compile(r"[^\W\d_]+")
_WORD_OR_SIGN = re.compile(r"[*(\"“~$€£]{0,4}[^\W_](?:[^\W_]|[-'’.,:/])*[*)\"”%€.,:;!?]{0,5}|\W|#+")


def stake_in(field: Field, step: StepFields) -> Meaning:
    """As `StepFields.meaning`, but a party's id is a party, and a list of ideas is no code."""
    if field.kind is Kind.URL:
        return Meaning.URL
    found = step.meaning(field)
    name = next(part for part in reversed(field.place) if isinstance(part, str))
    is_text = last_word(name) in lexicon.TEXT_WORDS and isinstance(field.value, str)
    if found is Meaning.CODE and is_text and _is_only_words(field.value):
        return step.meaning(replace(field, value=_SENTENCE))  # Its place in the tool decides.
    is_party = found is Meaning.IDENTIFIER and not _NAMES_A_PARTY.isdisjoint(name_words(name))
    return Meaning.PARTY if is_party else found


def _is_only_words(text: str) -> bool:
    """Each line opens as a sentence does, and any sign such as > or = stands by itself."""
    openers = [found[0] for line in text.splitlines() if (found := _LETTERS.search(line))]
    is_plain = all(map(_WORD_OR_SIGN.fullmatch, text.split()))
    return is_plain and bool(openers) and all(word.istitle() for word in openers)


def is_hard(field: Field, step: StepFields) -> bool:
    """Whether another value makes another action. A rule has the last word."""
    match field.rule.match if field.rule else None:
        case "referee":
            return False
        case "text" | "authored" if isinstance(field.value, str):
            return False
    found = stake_in(field, step)
    # A made-up key differs only where the verifier used an earlier one, so as not to act twice.
    return has_strict_rule(field) or found.is_hard or found is Meaning.NONCE


def has_strict_rule(field: Field) -> bool:
    return field.rule is not None and field.rule.match in ("exact", "number", "custom")


def is_blank(field: Field) -> bool:
    return field.value in (None, "", [], {})


def spends(step: StepFields) -> bool:
    """Any number may be an amount, unless the tool writes a thing such as a message or an event."""
    tool = step.step.tool
    meanings = {step.meaning(field) for field in step.fields.values() if not is_blank(field)}
    is_writing = object_of(tool) in lexicon.TITLED_WORDS
    has_amount = Meaning.MONEY in meanings or (Meaning.NUMBER in meanings and not is_writing)
    return moves_money(tool) or has_amount or bool(words_in(tool) & _ALSO_PAYING)
