"""Whether the embedder can read a text. The default one reads only English."""

import re
import unicodedata

from spex_agents.matching.lexicon import ENGLISH_ONLY_WORDS, FOREIGN_WORDS
from spex_agents.matching.semantic import SemanticHasher
from spex_agents.matching.strings import is_plain_word
from spex_agents.matching.text import without_markup

_SENTENCE_END = re.compile(r"(?<=[.!?])\s+|\n")
_WORD = re.compile(r"(?<![\w./@-])[^\W\d_]+(?![\w/@-]|\.\w)")
# As in Rue de la Paix.
_NAME_PARTICLES = re.compile(
    r"(\b[A-Z]\w+ )(?:(?:d[aeiu]|de[lnrs]|l[ae]|les|et|el|van) )+(?=[A-Z])"
)
_UNSPACED_SCRIPT = re.compile("[\u0e00-\u0eff\u3040-\u9fff]")  # Thai, Lao, Japanese, Chinese.
_MIN_KNOWN_SHARE = 0.6
_MIN_WORDS_TO_JUDGE = 3
_MAX_OTHER_SCRIPT_SHARE = 0.2
_MAX_WORD_LENGTH = 24


def is_one_word(text: str) -> bool:
    return len(text.split()) < 2 and not has_unspaced_script(text)


def is_keyword(text: str) -> bool:
    """Whether it has no ordinary word, as with 104729381, INV-7 or STOP ALL: a program reads it."""
    tokens = without_markup(text).split()
    return bool(tokens) and all(
        (token.isupper() and not has_unspaced_script(token))
        or (token.isascii() and not any(map(is_plain_word, token.strip("\"'#").split("/"))))
        for token in tokens
    )


def has_unspaced_script(text: str) -> bool:
    """Whether a whole sentence of the text may have no space in it."""
    return _UNSPACED_SCRIPT.search(text) is not None


def is_readable(text: str, hasher: SemanticHasher) -> bool:
    """An embedder that the user chose is trusted with any language.

    For the default one, each sentence must be English: it would pass over one that is not.
    """
    if not hasher.is_default:
        return True
    plain = _NAME_PARTICLES.sub(r"\1", without_markup(text))
    words = [word.lower() for word in _WORD.findall(plain)]
    is_known = 2 * sum(_is_known(word, 2, hasher) for word in words) >= len(words)
    if not is_known and ENGLISH_ONLY_WORDS.isdisjoint(words):
        return False
    return all(_is_english_sentence(one, hasher) for one in _SENTENCE_END.split(plain))


def _is_english_sentence(sentence: str, hasher: SemanticHasher) -> bool:
    if not sentence.isascii():
        letters = [unicodedata.name(char, "") for char in sentence if char.isalpha()]
        others = sum(not name.startswith("LATIN") for name in letters)
        if others > _MAX_OTHER_SCRIPT_SHARE * len(letters):
            return False
    words = _WORD.findall(sentence)
    ordinary = [word for word in words if word.islower()]  # Names say nothing of the language.
    english = sum(word.lower() in ENGLISH_ONLY_WORDS for word in words)
    # A sentence's first word has a capital, but so has that of a name such as Le Marais.
    opening = [words[0].lower()] if len(ordinary) >= _MIN_WORDS_TO_JUDGE else []
    if sum(word in FOREIGN_WORDS for word in {*opening, *ordinary}) > english:
        return False
    if english or len(ordinary) < _MIN_WORDS_TO_JUDGE:
        return True
    return sum(_is_known(word, 4, hasher) for word in ordinary) >= _MIN_KNOWN_SHARE * len(ordinary)


def _is_known(word: str, shortest_stem: int, hasher: SemanticHasher) -> bool:
    """In the model's vocabulary, whole or as a stem and one ending, which it marks with "##"."""
    return hasher.knows_word(word) or any(
        hasher.knows_word(word[:cut]) and hasher.knows_word(f"##{word[cut:]}")
        for cut in range(shortest_stem, min(len(word), _MAX_WORD_LENGTH))
    )
