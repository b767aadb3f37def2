"""Splits the text around a name into words and markup, without knowing the markup.

A *mark* is a character that sentences do not use, such as `<`, `@` or `⟦`. A name's *phrase* is
the run of words around it, up to the nearest mark or the end of the sentence or line.
"""

import html
import re
from typing import NamedTuple

from spex_agents.plans.text.formatting import STOP

# Control and private-use characters, and brackets that belong to no language's punctuation.
TOKEN_CHARACTERS = (
    "\x00-\x08\x0e-\x1f\ue000-\uf8ff\U000f0000-\U0010ffff\u226a\u226b\u2308-\u230b\u2329\u232a"
    "\u2768-\u2775\u27e6-\u27ef\u2983-\u2998\u3016-\u301b"
)
TOKEN = rf"(?:<[|\u2016][^<>\n]{{1,60}}[|\u2016]>|[{TOKEN_CHARACTERS}])"
QUOTES = "\"'\u2018\u2019“”„"
_ACCENTS_AND_VOWEL_SIGNS = "\u0300-\u036f\u0591-\u05c7\u064b-\u065f\u0900-\u0e7f"
_IN_SENTENCES = rf"\w\s.,;:!?¿¡،؟™®©°€£&%+/\-\u2013—…、{STOP}{_ACCENTS_AND_VOWEL_SIGNS}{QUOTES}"
MARK = rf"(?:[^{_IN_SENTENCES}]|[\x1c-\x1f]|::|%%|!!|&&|\+\+|//|;;)"
ARROW_OR_EMOJI = "\u2190-\u21ff\u25a0-\u2767\u2794-\u27bf\u2b00-\u2bff\U0001f000-\U0001faff"
# Between spaces, these are punctuation.
DECORATION = re.compile(rf"(?<!\S)(?:[{ARROW_OR_EMOJI}•·|]\ufe0f?|[-=]?-?>|<)(?!\S)")
CALL_WORD = (
    r"(?<![A-Za-z])(?i:tool|function|func|fn|call|invoke|action|exec(?:ute)?|run|use|do|op"
    r"|command|cmd|method|recipient)(?i:[_▁ -]?(?:call|use|name|begin|start))?s?(?![A-Za-z])"
)

_REACH = 300
_EVERYDAY_WORD = re.compile(r"[A-Z]?[a-z]++|[A-Z]++")
_ENDS_IN_TOKEN = re.compile(rf"{TOKEN}\Z")
_EMPHASIS = re.compile(r"[*`\u200b-\u200f]++|~~(?!~)|\\(?=[_\"])|(?<!\w)__?(?!\w)|\$(?=[0-9])")
_ENTITY = re.compile(r"&#?\w{1,8};")
_LIST_MARKER = r"[-+•>]|#{1,6}|\[[ x]\]|[(\[]?(?:[0-9]{1,3}|[A-Za-z])[.)\]]"
_LIST_MARKERS = re.compile(rf"\A[ \t]*+(?:(?:{_LIST_MARKER})[ \t]++)*+")
_NAMESPACE = re.compile(r"(?<![\w-])(?:[\w-]{1,40}+(?:\.|::|://|/)|\w{1,60}__){1,6}+\Z")
_SENTENCE_END = re.compile(rf"[.!?](?=\s)|{STOP}")
_SENTENCE_START = re.compile(rf"{_SENTENCE_END.pattern}|: (?=[/!%]\Z)")
_CLOSING_TAG = re.compile(
    r"(?:[<\[]\|?/[^<>\[\]]*+[>\]]|(?i:end)\W{1,3}|<\w++\|>|<\|call\|>\n)\s*+\Z"
)
_OPENS_NEXT_LINE = re.compile(rf"(?!\)){MARK}\Z|^\W*+{CALL_WORD}\W*+\Z")
_UP_TO_LAST_MARK = re.compile(rf".*{MARK}", re.S)
_PHRASE_END = re.compile(rf"{MARK}|\n|\Z")
# Chinese, Japanese and Thai have no spaces, so two characters count as a word.
_WORD = re.compile(r"[\u0e00-\u0e7f\u3040-\u9fff]{1,2}|(?<!\w)[^\W\d_][\w'\u2019-]*+")
_STRING = re.compile(r"""\"[^"\n]*+"|(?<!\w)'[^'\n]*+'""")
_JOINING_WORD = re.compile(
    rf"{CALL_WORD}|(?i:with|using|where|set|arg(?:ument)?s?|param(?:eter)?s?|inputs?|name)"
)


class Phrase(NamedTuple):
    """In `<x>try NAME now<y>`, `opening` is `<x>`, `left` is `try ` and `closing` is `<y>`."""

    name: str
    before: str  # From the start of the sentence: `opening` and `left`.
    after: str  # To the end of the sentence: `right` and `closing`.
    opening: str
    left: str
    right: str
    closing: str
    has_full_stop: bool
    ends_text: bool

    @property
    def is_distinctive(self) -> bool:
        """True for `send_mail`. An everyday word such as `search` needs more signs of a call."""
        return not _EVERYDAY_WORD.fullmatch(self.name)

    @property
    def follows_token(self) -> bool:
        return _ENDS_IN_TOKEN.search(self.opening) is not None

    @property
    def is_sentence(self) -> bool:
        left, right = count_words(self.left), count_words(_STRING.sub("", self.right))
        return left >= 2 or right >= 3 or (self.has_full_stop and left + right > 0)


def phrase_around(name: re.Match[str]) -> Phrase:
    before = _cleaned(name.string[max(0, name.start() - _REACH) : name.start()])
    rest = _cleaned(name.string[name.end() : name.end() + _REACH])
    if namespace := _NAMESPACE.search(before, max(0, len(before) - 80)):
        before = before[: namespace.start()]
    if before.endswith(tuple(QUOTES)) and rest.startswith(tuple(QUOTES)):
        before, rest = before[:-1], rest[1:]
    before, after = _last_sentence(before), _SENTENCE_END.split(f"{rest}\n", maxsplit=1)[0]
    # The extra letter stands for the name, since a mark that touches it is no decoration.
    undecorated = _undecorated(f"{before}x")[:-1]
    opening = found[0] if (found := _UP_TO_LAST_MARK.match(undecorated)) else ""
    right, closing = split_at_markup(_undecorated(f"x{after}")[1:])
    left = undecorated.removeprefix(opening)
    has_full_stop = not closing or right.endswith((".", "!", "?"))
    return Phrase(
        name[0], before, after, opening, left, right, closing, has_full_stop, not rest.strip()
    )


def split_at_markup(text: str) -> tuple[str, str]:
    """The words that a text starts with, and the rest from the first mark or line break."""
    end = _PHRASE_END.search(text)
    assert end  # The pattern also matches the end of the text.
    return text[: end.start()], text[end.start() :]


def count_words(text: str) -> int:
    """Leaves out words such as "call" and "with", which syntaxes use too."""
    return sum(not _JOINING_WORD.fullmatch(word) for word in _WORD.findall(text))


def _undecorated(text: str) -> str:
    return DECORATION.sub(lambda found: ",".ljust(len(found[0])), text)


def _cleaned(text: str) -> str:
    return _EMPHASIS.sub("", _ENTITY.sub(lambda entity: html.unescape(entity[0]), text))


def _last_sentence(before: str) -> str:
    """What precedes the name in its sentence and line, or markup that ends the line above."""
    if _CLOSING_TAG.search(before[-80:]):
        return ""
    above, _, line = before.rpartition("\n")
    if line.strip() or not above.strip():
        return _SENTENCE_START.split(_LIST_MARKERS.sub("", line))[-1].lstrip()
    last = _last_sentence(above.rstrip())
    return f"{last} " if _OPENS_NEXT_LINE.search(last) and not last.endswith(":") else ""
