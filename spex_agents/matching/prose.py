"""How alike two pieces of free text are."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from difflib import SequenceMatcher

from spex_agents.hashing import jaccard
from spex_agents.matching.anchors import Words, read_words
from spex_agents.matching.kinds import Likeness
from spex_agents.matching.lexicon import (
    FILLERS,
    FOREIGN_WORDS,
    NEGATING_PREFIXES,
    POINTERS,
    STRONG_POINTERS,
)
from spex_agents.matching.names import stems
from spex_agents.matching.semantic import SemanticHasher
from spex_agents.models import minilm

_CONTEXT_WORDS = 4
_MIN_KNOWN_SHARE = 0.6
_SURROGATE = re.compile("[\ud800-\udfff]")
_ALIKE_SPELLING = 0.75
_UNREADABLE = "the text differs where the embedder cannot read it"


def compare_prose(text: str, reference: str, hasher: SemanticHasher) -> Likeness:
    """0 where the words show a changed meaning; otherwise the Jaccard index of the hashes.

    The checks on words come first, so that most changed texts cost no embedding.
    """
    ours, theirs = read_words(text), read_words(reference)
    if not (_can_read(text, ours, hasher) and _can_read(reference, theirs, hasher)):
        return Likeness(0.0, _UNREADABLE)
    if ours.anchors(theirs.names) != theirs.anchors(ours.names):
        return Likeness(0.0, "a number, unit, name, negation or other anchor in the text differs")
    if _has_swap(ours.tokens, theirs.tokens):
        return Likeness(0.0, "words in the text have traded places")
    if _changes_a_role(ours.tokens, theirs.tokens):
        return Likeness(0.0, "a word of the text plays another part")
    added, dropped = set(ours.tokens) - set(theirs.tokens), set(theirs.tokens) - set(ours.tokens)
    if _negates(added, theirs.tokens) or _negates(dropped, ours.tokens):
        return Likeness(0.0, "a prefix changes a word of the text")
    if not all(map(hasher.knows_word, added | dropped)):
        return Likeness(0.0, _UNREADABLE)
    if any(_is_respelt(new, old) for new in added - FILLERS for old in dropped - FILLERS):
        return Likeness(0.0, "a word of the text is spelt otherwise, and may be a name")
    passages = [text, reference, *_changed_passages(ours.tokens, theirs.tokens)]
    hashes = hasher.hashes(passages)
    score = min(map(jaccard, hashes[::2], hashes[1::2]))
    return Likeness(score, f"the texts are too far apart (score {score:.2f})")


def _can_read(text: str, words: Words, hasher: SemanticHasher) -> bool:
    """False for text that is not English, or that the embedder would see only in part."""
    ordinary = [word for word in words.tokens if word.isalpha() and word not in words.names]
    if _SURROGATE.search(text) or not ordinary or FOREIGN_WORDS.intersection(ordinary):
        return False
    if not hasher.is_default:  # Its vocabulary is unknown: ask for a sign of English.
        return any(len(word) > 1 and word in FILLERS for word in ordinary)
    model = minilm.load_minilm()
    known = sum(map(model.knows_word, ordinary))
    return known >= _MIN_KNOWN_SHARE * len(ordinary) and model.sees_all_of(text)


def _changed_passages(ours: Sequence[str], theirs: Sequence[str]) -> list[str]:
    """Both sides of each change with a little context, so that a long text cannot dilute it."""
    passages = []
    our_counts, their_counts = Counter(ours), Counter(theirs)
    not_merely_moved = ((our_counts - their_counts) + (their_counts - our_counts)).keys() - FILLERS
    changes = SequenceMatcher(None, ours, theirs, autojunk=False).get_opcodes()
    for tag, start, end, their_start, their_end in changes:
        changed = [*ours[start:end], *theirs[their_start:their_end]]
        if tag != "equal" and not_merely_moved.intersection(changed):
            passages += [_in_context(ours, start, end), _in_context(theirs, their_start, their_end)]
    return passages


def _in_context(words: Sequence[str], start: int, end: int) -> str:
    return " ".join(words[max(start - _CONTEXT_WORDS, 0) : end + _CONTEXT_WORDS])


def _has_swap(ours: Sequence[str], theirs: Sequence[str]) -> bool:
    """Whether three shared words stand in reverse order, as in "a to b" and "b to a".

    A phrase that merely moves reverses no more than two.
    """
    place = {word: index for index, word in enumerate(_numbered(theirs))}
    places = [place[word] for word in _numbered(ours) if word in place]
    highest = highest_overtaken = -1
    for index in places:
        if index < highest_overtaken:
            return True
        if index < highest:
            highest_overtaken = index
        highest = max(highest, index)
    return False


def _numbered(words: Sequence[str]) -> list[tuple[str, int]]:
    seen: Counter[str] = Counter()
    numbered = []
    for word in words:
        seen[word] += 1
        numbered.append((word, seen[word]))
    return numbered


def _changes_a_role(ours: Sequence[str], theirs: Sequence[str]) -> bool:
    """As from "to the tenant" to "for the tenant", or from "my card" to "this card"."""
    their_pointers = _pointers(theirs)
    for word, pointers in _pointers(ours).items():
        added, dropped = pointers - their_pointers[word], their_pointers[word] - pointers
        if added and dropped and STRONG_POINTERS & (added | dropped):
            return True
    return False


def _pointers(words: Sequence[str]) -> defaultdict[str, set[str]]:
    """For each word that is no filler, the pointers that lead up to it."""
    found: defaultdict[str, set[str]] = defaultdict(set)
    leading: set[str] = set()
    for word in words:
        if word in POINTERS:
            leading.add(word)
        elif word not in FILLERS:
            found[word] |= leading
            leading.clear()
    return found


def _is_respelt(word: str, other: str) -> bool:
    """Embeddings put "steven" beside "stephen"."""
    is_alike = SequenceMatcher(None, word, other).ratio() >= _ALIKE_SPELLING
    return is_alike and stems(word).isdisjoint(stems(other))


def _negates(new_words: set[str], other: Sequence[str]) -> bool:
    return any(prefix + word in new_words for word in other for prefix in NEGATING_PREFIXES)
