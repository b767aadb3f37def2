"""How a string is compared: exactly, as a date, but for case and spacing, or by meaning."""

import re
import unicodedata
from enum import IntEnum, auto
from functools import lru_cache

from spex_agents.chat.tools import Schema
from spex_agents.matching.lexicon import (
    CODE_TOOL_WORDS,
    EXACT_FIELD_WORDS,
    NAME_FIELD_WORDS,
    URL_WORDS,
)
from spex_agents.matching.names import last_word, words_in
from spex_agents.plans.schema import description_of
from spex_agents.policy.rules import Path

MIN_PROSE_WORDS = 3

_DATE_NAME = re.compile(r"(?:_date|_time|[a-z]Date|[a-z]Time)$")
_EXACT_DESCRIPTION = re.compile(
    r"\b(?:case[- ]sensitive|sql|shell|bash|command|regex|regular expression|source code"
    r"|password|identifier|id|url|file ?(?:name|path))\b",
    re.IGNORECASE,
)
_CODE = re.compile(
    r"""[<>=|{}\\`^~*] | && | \$[a-z(] | \w\(
    | (?:^|\s)--?[a-z]
    | \S\t | \n(?:\t|\ \ )
    | \A\s*(?: select\s.{0,2000}\sfrom\s | insert\s+into\s | delete\s+from\s | update\s+\S+\s+set\s
        | (?:create|drop|alter|truncate)\s+(?:table|database|schema|index|view|user|role)\s
        | (?:grant|revoke)\s.{0,200}\son\s
        | (?:sudo|git|rm|mv|cp|ls|cd|cat|chmod|chown|mkdir|ssh|curl|docker|kubectl|pip|npm)\s )""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
_PLAIN_WORD = re.compile(r"\(*[^\W\d_]+(?:[-'’][^\W\d_]+)*[).,;:!?]*")
_LETTERS = re.compile(r"[^\W\d_]+")
_PREFIXED_SURNAME = re.compile(r"(?:Mc|Mac|Le|La|De|Di|Du|Van)[A-Z][a-z]{2,}")
_DATE_FORMATS = ("date", "date-time", "time")
_SYMBOL_LENGTH = 2
_SAYS_URL = re.compile(r"(?:\w+ ){0,2}(?:url|web address)\b(?! or\b)", re.IGNORECASE)


class Leeway(IntEnum):
    """The most that a field's place in its tool allows; the value itself may allow less."""

    NONE = auto()
    SPELLING = auto()
    WORDING = auto()


def leeway_of(tool: str, name: str, schema: Schema) -> Leeway:
    if "enum" in schema or "const" in schema or "pattern" in schema:
        return Leeway.NONE
    if "format" in schema:
        return Leeway.SPELLING if schema["format"] in _DATE_FORMATS else Leeway.NONE
    description = schema.get("description")
    return _leeway_by_name(tool, name, description if isinstance(description, str) else "")


def looks_like_code(text: str) -> bool:
    return _CODE.search(text) is not None


def fold(text: str) -> str:
    """Evens out spacing, the case of ordinary words, and a phrase's final full stop.

    Case stays in identifiers, beside quotation marks, and in symbols as short as Mb and MB, alone
    or after a number.
    """
    tokens = text.replace("’", "'").split()
    if len(tokens) == 1 and len(tokens[0]) <= _SYMBOL_LENGTH:
        return tokens[0]
    if len(tokens) > 1 and is_plain_word(tokens[-1]):
        tokens[-1] = tokens[-1].removesuffix(".")
    folded, after_number = [], False
    for token in tokens:
        is_symbol = after_number and len(token.rstrip(".,;:!?)")) <= _SYMBOL_LENGTH
        keeps_case = is_symbol or token.islower() or not is_plain_word(token)
        folded.append(token if keeps_case else token.lower())
        after_number = token[-1].isdigit()
    return " ".join(folded)


def compose_accents(text: str) -> str:
    """Writes a letter and its accent as one character in words, but not in identifiers."""

    def in_a_word(token: re.Match[str]) -> str:
        composed = unicodedata.normalize("NFC", token[0])
        letters = "".join(char for char in composed if not unicodedata.combining(char))
        # Composing would also turn a look-alike, such as the Kelvin sign, into a letter.
        has_look_alike = not all(unicodedata.is_normalized("NFC", char) for char in token[0])
        return composed if is_plain_word(letters) and not has_look_alike else token[0]

    return text if unicodedata.is_normalized("NFC", text) else re.sub(r"\S+", in_a_word, text)


def is_plain_word(token: str) -> bool:
    """Letters in one of the ways that words are capitalised, with punctuation around them."""
    return _PLAIN_WORD.fullmatch(token) is not None and all(
        part in (lower := part.lower(), lower.title(), lower.upper())
        or _PREFIXED_SURNAME.fullmatch(part)
        for part in _LETTERS.findall(token)
    )


@lru_cache(maxsize=4096)
def _leeway_by_name(tool: str, name: str, description: str) -> Leeway:
    if _DATE_NAME.search(name):  # A statement_date is no statement.
        return Leeway.SPELLING
    words = words_in(name)
    is_exact = words & EXACT_FIELD_WORDS or words_in(tool) & CODE_TOOL_WORDS
    if is_exact or _EXACT_DESCRIPTION.search(description):
        return Leeway.NONE
    return Leeway.SPELLING if words & NAME_FIELD_WORDS else Leeway.WORDING


def names_a_url(place: Path, schema: Schema) -> bool:
    """By the field's name or schema. A file's name can look like a host, so a value cannot tell."""
    if any(key in schema for key in ("enum", "const", "pattern")):
        return False
    name = next(part for part in reversed(place) if isinstance(part, str))
    return (
        last_word(name) in URL_WORDS
        or schema.get("format") in ("uri", "url")
        or _SAYS_URL.match(description_of(schema)) is not None
    )
