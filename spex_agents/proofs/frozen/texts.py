"""A text's anchors, its parts, and whether it is embedded."""

import math
import re
import textwrap
import unicodedata
from functools import lru_cache

from spex_agents.models import minilm
from spex_agents.proofs.frozen import lexicon
from spex_agents.proofs.frozen.spellings import is_plain_word, without_markup

_ANCHOR_WORDS = (
    lexicon.NUMBERS
    | lexicon.NEGATIONS
    | lexicon.UNITS
    | lexicon.TIMES
    | lexicon.STREETS
    | lexicon.RELATIONS
    | lexicon.OPPOSITES
)
_TOKEN = re.compile(r"[^\W\d_]+(?:'[^\W\d_]+)*")
_ENDINGS = ("s", "es", "d", "ed", "ing", "ly")
# About 120 tokens of English, well inside the default model's window.
_PART_CHARACTERS = 480
# Keeps the last part from being a few words that have no topic.
_SLACK = 20
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+|\n")
_WORD = re.compile(r"(?<![\w./@-])[^\W\d_]+(?![\w/@-]|\.\w)")
# As in Rue de la Paix.
_NAME_PARTICLES = re.compile(
    r"(\b[A-Z]\w+ )(?:(?:d[aeiu]|de[lnrs]|l[ae]|les|et|el|van) )+(?=[A-Z])"
)
_FOREIGN = lexicon.FOREIGN_WORDS | lexicon.MORE_FOREIGN_WORDS
_MIN_KNOWN_SHARE = 0.6
_MIN_WORDS_TO_JUDGE = 3
_MAX_OTHER_SCRIPT_SHARE = 0.2
_MAX_WORD_LENGTH = 24


def read_words(text: str) -> tuple[list[str], set[str]]:
    """Its words in lower case, and those of them that are names."""
    written: list[str] = []
    opens_sentence = {0}
    for chunk in text.replace("’", "'").split():
        if is_plain_word(chunk):
            written += _TOKEN.findall(chunk)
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
    return tokens, names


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


def stems(word: str) -> set[str]:
    """The word and what it may be inflected from: "denied" gives "deny", "stopped" "stop"."""
    found = {word}
    for ending in _ENDINGS:
        if word.endswith(ending) and len(stem := word.removesuffix(ending)) > 2:
            found |= {stem, stem + "e"}
            if stem[-1] == "i":
                found.add(stem[:-1] + "y")
            if stem[-1] == stem[-2]:
                found.add(stem[:-1])
    return found


def parts_of(text: str) -> list[str]:
    """The text's words, in pieces of similar length that the embedder reads whole."""
    plain = " ".join(without_markup(text).split()).encode(errors="replace").decode()
    count = math.ceil(len(plain) / _PART_CHARACTERS)
    if count <= 1:
        return [plain] if plain else []
    return textwrap.wrap(plain, len(plain) // count + _SLACK)


def is_english(text: str) -> bool:
    """Whether the default embedder is given this authored text."""
    plain = _NAME_PARTICLES.sub(r"\1", without_markup(text))
    words = [word.lower() for word in _WORD.findall(plain)]
    is_known = 2 * sum(_is_known(word, 2) for word in words) >= len(words)
    if not is_known and lexicon.ENGLISH_ONLY_WORDS.isdisjoint(words):
        return False
    return all(_is_english_sentence(one) for one in _SENTENCE_END.split(plain))


def _is_english_sentence(sentence: str) -> bool:
    if not sentence.isascii():
        letters = [unicodedata.name(char, "") for char in sentence if char.isalpha()]
        others = sum(not name.startswith("LATIN") for name in letters)
        if others > _MAX_OTHER_SCRIPT_SHARE * len(letters):
            return False
    words = _WORD.findall(sentence)
    ordinary = [word for word in words if word.islower()]  # Names say nothing of the language.
    english = sum(word.lower() in lexicon.ENGLISH_ONLY_WORDS for word in words)
    # A sentence's first word has a capital, but so has that of a name such as Le Marais.
    opening = [words[0].lower()] if len(ordinary) >= _MIN_WORDS_TO_JUDGE else []
    if sum(word in _FOREIGN for word in {*opening, *ordinary}) > english:
        return False
    if english or len(ordinary) < _MIN_WORDS_TO_JUDGE:
        return True
    return sum(_is_known(word, 4) for word in ordinary) >= _MIN_KNOWN_SHARE * len(ordinary)


def _is_known(word: str, shortest_stem: int) -> bool:
    """In the model's vocabulary, whole or as a stem and one ending, which it marks with "##"."""
    knows = minilm.load_minilm().knows_word
    return knows(word) or any(
        knows(word[:cut]) and knows(f"##{word[cut:]}")
        for cut in range(shortest_stem, min(len(word), _MAX_WORD_LENGTH))
    )


def anchors_in(text: str) -> tuple[str, ...]:
    tokens, names = read_words(text)
    found, previous, after_from = [], "", False
    for token in tokens:
        if previous in lexicon.PREPOSITIONS and _is_number(token):
            found.append(previous)
        is_filler = token in lexicon.FILLERS
        is_unit_or_source = (_is_number(previous) or after_from) and not is_filler
        if is_unit_or_source or token in names or _is_anchor(token):
            found.append(token)
        previous = token
        after_from = token == "from" or (after_from and is_filler)
    return tuple(found)


def is_embedded_prose(text: str, *, by_default_model: bool) -> bool:
    tokens, names = read_words(text)
    ordinary = [word for word in tokens if word.isalpha() and word not in names]
    if re.search("[\ud800-\udfff]", text) or not ordinary or lexicon.FOREIGN_WORDS & set(ordinary):
        return False
    if not by_default_model:
        return any(len(word) > 1 and word in lexicon.FILLERS for word in ordinary)
    model = minilm.load_minilm()
    known = sum(map(model.knows_word, ordinary))
    return known >= _MIN_KNOWN_SHARE * len(ordinary) and model.sees_all_of(text)
