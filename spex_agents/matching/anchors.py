"""Anchors: the parts of a text that embeddings blur, and that must therefore agree exactly."""

import re
from collections.abc import Set
from dataclasses import dataclass
from functools import lru_cache

from spex_agents.matching import lexicon
from spex_agents.matching.names import stems
from spex_agents.matching.strings import is_plain_word

_ANCHOR_WORDS = (
    lexicon.NUMBERS
    | lexicon.NEGATIONS
    | lexicon.UNITS
    | lexicon.TIMES
    | lexicon.STREETS
    | lexicon.RELATIONS
    | lexicon.OPPOSITES
)
_WORD = re.compile(r"[^\W\d_]+(?:'[^\W\d_]+)*")


@dataclass(frozen=True, slots=True)
class Words:
    """A text's words in lower case, with numbers and identifiers as they were written."""

    tokens: tuple[str, ...]
    names: frozenset[str]

    def anchors(self, other_names: Set[str] = frozenset()) -> tuple[str, ...]:
        """In order. `other_names` are words that the other text capitalises."""
        names = self.names | other_names
        found, previous, after_from = [], "", False
        for token in self.tokens:
            if previous in lexicon.PREPOSITIONS and _is_number(token):
                found.append(previous)  # "in 2 hours" is not "for 2 hours"
            is_filler = token in lexicon.FILLERS
            is_unit_or_source = (_is_number(previous) or after_from) and not is_filler
            if is_unit_or_source or token in names or _is_anchor(token):
                found.append(token)
            previous = token
            after_from = token == "from" or (after_from and is_filler)
        return tuple(found)


def read_words(text: str) -> Words:
    written: list[str] = []
    opens_sentence = {0}
    for chunk in text.replace("’", "'").split():
        if is_plain_word(chunk):
            written += _WORD.findall(chunk)
        else:
            written.append(chunk.rstrip(".,;:!?") or chunk)
        if chunk[-1] in ".!?":
            opens_sentence.add(len(written))
    tokens: list[str] = []
    names = set()
    for index, word in enumerate(written):
        is_symbol = len(word) <= 2 and index > 0 and written[index - 1][-1].isdigit()
        token = word.lower() if is_plain_word(word) and not is_symbol else word
        tokens.append(token)
        following = written[index + 1] if index + 1 < len(written) else ""
        is_ordinary = token in lexicon.FILLERS or following in lexicon.OBJECT_OPENERS
        if word[0].isupper() and word != "I" and not (index in opens_sentence and is_ordinary):
            names.add(token)
    return Words(tuple(tokens), frozenset(names))


def _is_number(token: str) -> bool:
    return token in lexicon.NUMBERS or token[-1:].isdigit()


@lru_cache(maxsize=8192)
def _is_anchor(token: str) -> bool:
    # All but plain English words: numbers, identifiers, symbols, other scripts, "don't".
    if not (token.isascii() and token.isalpha() and token.islower()):
        return True
    if token in lexicon.FILLERS:
        return False
    return len(token) == 1 or any(stem in _ANCHOR_WORDS for stem in stems(token))
