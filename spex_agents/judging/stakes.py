"""What is at stake in a field or a step, by its meaning and by the policy's rule for it."""

import re
from dataclasses import replace

from spex_agents.matching import lexicon
from spex_agents.matching.authored.comparison import holds_keyword
from spex_agents.matching.kinds import Field, Kind, StepFields
from spex_agents.matching.meaning import Meaning
from spex_agents.matching.names import (
    acquires,
    last_word,
    moves_money,
    name_words,
    object_of,
    words_in,
)
from spex_agents.matching.strings import looks_like_code

PARTIES = frozenset({Meaning.PARTY, Meaning.ADDRESS})

# An email_id is a message's, where a user_id is a party's.
_NAMES_A_PARTY = (
    lexicon.PARTY_WORDS | lexicon.PAYEE_WORDS | lexicon.ADDRESSEE_WORDS | lexicon.ACCOUNT_WORDS
) - {"email"}
_ALSO_PAYING = frozenset({"refund", "charge", "buy", "sell", "purchase", "checkout"})
_SENTENCE = "This is a plain sentence."
_LETTERS = re.compile(r"[^\W\d_]+")
_WORD_OR_SIGN = re.compile(
    r"[*(\"“~$€£]{0,4}[^\W_](?:[^\W_]|[-'’.,:/])*[*)\"”%€.,:;!?]{0,5}|\W|#+|[\d($€£][\d()$€£*+=.,]*"
)
_STRUCTURE_WORDS = lexicon.FILLERS | lexicon.RELATIONS
_ENDS_A_SENTENCE = re.compile(r"[.!?](?:\s|\Z)")
_SURELY_PROSE = 8
_REQUEST_WORDS = frozenset({"http", "api", "rest"})
_ACTIVE_PATH = re.compile(r"[?=;*$|`]|\A[\w.-]{2,}:")
_OPAQUE = re.compile(r"(?=.*\d)[\w-]+")


def name_of(field: Field) -> str:
    """Its own, or that of the list that it is an item of."""
    return next(part for part in reversed(field.place) if isinstance(part, str))


def stake_in(field: Field, step: StepFields) -> Meaning:
    """As `StepFields.meaning`, but in doubt a value is one that no referee may excuse."""
    if field.kind is Kind.URL:
        return Meaning.URL
    found, name, value = step.meaning(field), name_of(field), field.value
    if found is Meaning.IDENTIFIER and not _NAMES_A_PARTY.isdisjoint(name_words(name)):
        return Meaning.PARTY
    if not isinstance(value, str) or is_blank(field):
        return found
    is_named_text = last_word(name) in lexicon.TEXT_WORDS
    match found:
        case Meaning.CODE if is_named_text and _is_only_words(value):  # As a list of ideas is.
            return step.meaning(replace(field, value=_SENTENCE))  # Its place in the tool decides.
        case Meaning.TEXT if holds_keyword(field, step) if is_named_text else _is_terse(value):
            return Meaning.UNKNOWN
        case Meaning.CHOICE if _is_a_count(value) and "enum" not in (field.schema or {}):
            return Meaning.NUMBER
        case Meaning.PATH if _ACTIVE_PATH.search(value):
            return Meaning.CODE
        case Meaning.PATH if _picks_out_a_thing(value, name, step):
            return Meaning.IDENTIFIER
        case Meaning.PLACE if _is_where_it_goes(value, step):
            return Meaning.UNKNOWN
    return found


def _is_terse(text: str) -> bool:
    """A few words that make no sentence may be a name, a passphrase or a command."""
    words = text.lower().split()
    is_sentence = _ENDS_A_SENTENCE.search(text) or not _STRUCTURE_WORDS.isdisjoint(words)
    return len(words) < _SURELY_PROSE and (not is_sentence or _is_a_count(text))


def _is_a_count(text: str) -> bool:
    first = text.lower().removeprefix("a ").replace("-", " ").split()[:1]
    return any(word[0].isdigit() or word in lexicon.NUMBERS for word in first)


def _picks_out_a_thing(path: str, name: str, step: StepFields) -> bool:
    """Where to put a thing may be open, but not what is destroyed, nor the route of a request."""
    is_file_id = last_word(name) == "file" and _OPAQUE.fullmatch(path)
    is_target = words_in(step.step.tool) & (lexicon.DESTROYING_WORDS | _REQUEST_WORDS)
    return bool(is_file_id or is_target or "method" in step.step.args)


def _is_where_it_goes(place: str, step: StepFields) -> bool:
    """Where to meet may be open, but not where money or goods go, nor what is booked."""
    tool = step.step.tool
    if moves_money(tool) or acquires(tool):
        return True
    is_writing = not object_of(tool) or words_in(tool) & lexicon.TITLED_WORDS
    return not is_writing and any(map(str.isdigit, place))


def _is_only_words(text: str) -> bool:
    """Each line opens as a sentence does, and any sign such as > or = stands by itself."""
    openers = [found[0] for line in text.splitlines() if (found := _LETTERS.search(line))]
    is_plain = all(map(_WORD_OR_SIGN.fullmatch, text.split()))
    is_plain &= not looks_like_code(" ".join(_LETTERS.findall(text)))  # As "Drop table users" does.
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


def is_handed_over(field: Field) -> bool:
    return field.rule is not None and field.rule.match == "referee"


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
