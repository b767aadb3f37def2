"""Whether one text denies what another states, which embeddings do not see.

Each negation needs a counterpart in the other text's nearest clause: a negation, or a word that
holds one, as "closed" does for "not open".
"""

import re
from collections.abc import Iterable
from itertools import takewhile
from typing import NamedTuple

from spex_agents.matching import lexicon
from spex_agents.matching.names import stems

_WORD = re.compile(r"[^\W_]+(?:'[^\W\d_]+)?")
# A negation in one of these leaves the statement around it standing.
_QUALIFIER = re.compile(r"\b(?:(if)|(with) no|no (later) than)\b")
_CLAUSE_END = re.compile(r"[.!?;,\n]|\b(?:and|but|then)\b|(?=\b(?:if|with no|no later than)\b)")
_COURTESY = re.compile(
    r"\b(?:do not|don'?t) (?:hesitate|forget|worry)\b|\bno (?:problem|worries)\b(?=[.,!])"
)
_NEGATIONS = lexicon.NEGATIONS - {"except", "unless", "instead", "hardly", "barely"} | {"unable"}
# These hold a "not" in their meaning: to fail is not to succeed.
_NEGATIVE = """avoid refrain prevent stop cease fail miss lack refuse decline reject deny forbid ban
    prohibit block cancel revoke terminate close shut suspend overdue broken absent"""
_NEGATIVE_WORDS = frozenset(_NEGATIVE.split())
_NEGATIVE_FORM = re.compile(r"un(?!der)\w+[ai]ble")
_PREFIXES = ("un", "non", "dis")
_FUNCTION_WORDS = """was were been being has have had did will would can could shall should
    must able going longer still any yet you your we our us he him his she her they them their"""
_GRAMMAR = lexicon.FILLERS | set(_FUNCTION_WORDS.split())
_MOST_CLAUSE_PAIRS = 10_000


class _Clause(NamedTuple):
    """`denied` is the stem that its negation, or else its negative word, bears on.

    `qualifier` is the word that confines its negation, such as "if".
    """

    words: tuple[str, ...]
    content: frozenset[str]
    negations: int
    negative_stems: frozenset[str]
    denied: str | None
    qualifier: str | None


def denies(text: str, reference: str) -> bool:
    """Whether either text has a negation, or a negating prefix, that the other does not answer."""
    ours, theirs = _clauses(text), _clauses(reference)
    ours, theirs = _without_asides(ours, theirs), _without_asides(theirs, ours)
    return any(
        _gains_a_prefix(*sides) or _has_unanswered_negation(*sides)
        for sides in ((ours, theirs), (theirs, ours))
    )


def _without_asides(ours: list[_Clause], theirs: list[_Clause]) -> list[_Clause]:
    """Drops "if you cannot come", where the other text has no condition and nothing on coming."""
    said = {None, *(word for one in theirs for word in (*one.words, *one.content))}
    return [one for one in ours if one.qualifier in said or one.denied in said]


def _gains_a_prefix(ours: list[_Clause], theirs: list[_Clause]) -> bool:
    """As from "paid" to "unpaid", but not from "not paid"."""
    new = {word for one in ours for word in one.words}.difference(*(one.words for one in theirs))
    return any(
        prefix + word in new and not (one.negations == 1 and one.denied == _stem(word))
        for one in theirs
        for word in one.words
        for prefix in _PREFIXES
    )


def _has_unanswered_negation(ours: list[_Clause], theirs: list[_Clause]) -> bool:
    negated = [one for one in set(ours) - set(theirs) if one.negations]
    if len(negated) * len(theirs) > _MOST_CLAUSE_PAIRS or (negated and not theirs):
        return True
    said = {stem for one in ours for stem in one.content}
    surplus = sum(one.negations for one in ours) - sum(one.negations for one in theirs)
    answers = set()
    for clause in negated:
        nearest = max(theirs, key=lambda one: (_overlap(clause, one), one.negations))
        if not nearest.negations:
            if not _restates(nearest, clause, said):
                return True
            answers.add(nearest)
    return surplus > len(answers)


def _restates(clause: _Clause, negated: _Clause, said: set[str]) -> bool:
    """Whether a negative word of its own, one not `said` in the other text, does the same work."""
    if negated.negations > 1 or negated.negative_stems or not negated.denied:
        return False  # "Not refused" is no refusal.
    is_affirmed = negated.denied in clause.content and negated.denied != clause.denied
    prefixed = {prefix + negated.denied for prefix in _PREFIXES}
    negative = clause.negative_stems | (clause.content & prefixed)
    is_negative = len(negative) == 1 and negative.isdisjoint(said)
    return is_negative and not is_affirmed and _overlap(clause, negated) > 0


def _overlap(one: _Clause, other: _Clause) -> float:
    return len(one.content & other.content) / len(one.content | other.content | {""})


def _clauses(text: str) -> list[_Clause]:
    plain = _COURTESY.sub("", text.lower().replace("’", "'"))
    return [_read_clause(part) for part in _CLAUSE_END.split(plain)]


def _read_clause(text: str) -> _Clause:
    words = tuple(_WORD.findall(text))
    negations, negative = list(filter(_is_negation, words)), list(filter(_is_negative, words))
    marks = negations or negative
    # In "if you ask we will not pay", the condition has ended before the negation.
    is_early = len(negations) == 1 and not _content(words[1 : words.index(negations[0])])
    qualifier = _QUALIFIER.match(text) if is_early else None
    return _Clause(
        words,
        frozenset(_content(words)),
        len(negations),
        frozenset(_content(negative)),
        _denied_by(marks[0], words) if marks else None,
        "".join(qualifier.groups("")) if qualifier else None,
    )


def _denied_by(mark: str, words: tuple[str, ...]) -> str | None:
    """The next word with a meaning. In "no office access" it is the compound's last."""
    scope = words[words.index(mark) + 1 :]
    compound = takewhile(lambda word: word not in _GRAMMAR and word != "than", scope[:2])
    heads = _content(compound)[-1:] if mark == "no" else []
    return next(iter(heads or _content(scope)), None)


def _content(words: Iterable[str]) -> list[str]:
    return [
        _stem(word)
        for word in words
        if word.partition("'")[0] not in _GRAMMAR and not _is_negation(word)
    ]


def _stem(word: str) -> str:
    """The shortest. Sorting breaks a tie alike in every process, for "pay" over "pai"."""
    return min(sorted(stems(word), reverse=True), key=len).removesuffix("e")


def _is_negation(word: str) -> bool:
    return word in _NEGATIONS or word.endswith("n't")


def _is_negative(word: str) -> bool:
    return bool(stems(word) & _NEGATIVE_WORDS or _NEGATIVE_FORM.fullmatch(word))
