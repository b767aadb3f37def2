"""Whether a list may pair up with another argument by position, as payees do with amounts."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from spex_agents.chat.tools import Schema
from spex_agents.matching import lexicon
from spex_agents.matching.schema import coerce, item_schema, narrow, properties
from spex_agents.matching.strings import last_word, name_words
from spex_agents.policy.rules import Path

_COPIES = frozenset({"cc", "bcc", "attachment"})
_TEXT_WORDS = lexicon.BODY_WORDS | lexicon.HEADING_WORDS | lexicon.REMARK_WORDS
_NAMES_A_POSITION = re.compile(r"(?i:index|position|idx)|^second(?!s|ary)|[a-z]_?2$")
_SEPARATOR = re.compile(r"[,;|\n]")
_NUMERALS = re.compile(r"[0-9.%$€£]+(?:[\s/:,;|]+[0-9.%$€£]+)+")
_NUMERAL = re.compile(r"[0-9.]+")


class Series(NamedTuple):
    """An argument that may hold a value for each item of a list. None is any length."""

    place: Path
    length: int | None
    schema: Schema

    def may_pair_with(self, place: Path, length: int) -> bool:
        """Neither may lie inside the other. A message's to and cc do not pair up."""
        shared = min(len(place), len(self.place))
        if place[:shared] == self.place[:shared] or self.length not in (None, length):
            return False
        names = {_role(place), _role(self.place)}
        return not (names & _COPIES and names <= _COPIES | lexicon.ADDRESSEE_WORDS)


def series_in(value: Any, declared: Any, root: Schema, place: Path = ()) -> Iterator[Series]:
    """Each one at any depth of a step's arguments."""
    schema = narrow(declared, value, root)
    name = str(place[-1]) if place else ""
    is_plural = last_word(name) != "".join(name_words(name)[-1:])
    if isinstance(value, str) and (is_plural or last_word(name) not in _TEXT_WORDS):
        value = coerce(value, {"type": "object" if value.lstrip()[:1] == "{" else "array"})
        if isinstance(value, str):
            yield from (Series(place, length, {}) for length in _lengths(value, is_plural))
    if isinstance(value, Mapping):
        if value and all(str(key).isdigit() for key in value):
            yield Series(place, len(value), {})
        for key, member in value.items():
            yield from series_in(member, properties(schema).get(key), root, (*place, key))
    elif isinstance(value, list | tuple):
        yield Series(place, len(value), schema)
        for index, item in enumerate(value):
            yield from series_in(item, item_schema(schema, index), root, (*place, index))
    elif value is not None:
        is_unknown = not isinstance(value, str | int | float)  # A variable or a step's result.
        if _NAMES_A_POSITION.search(name) or (is_unknown and is_plural):
            yield Series(place, None, {})


def _lengths(text: str, is_plural: bool) -> Iterator[int]:
    """Of a list written as text: "900,5" or "USD|EUR". "Paris, France" needs a plural name."""
    if is_plural or " " not in text or text.lstrip().startswith("["):
        yield len(_SEPARATOR.split(text))
    if _NUMERALS.fullmatch(text) and (is_plural or ":" not in text):
        yield len(_NUMERAL.findall(text))


def _role(place: Path) -> str:
    """What a list holds: "cc" for cc_emails."""
    name = str(place[-1]) if place else ""
    return next((word for word in name_words(name) if word in _COPIES), last_word(name))
