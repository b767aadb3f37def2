"""Whether the model wrote a text itself, or was given it."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice

from spex_agents.chat.conversation import own_words, user_words
from spex_agents.chat.request import Request
from spex_agents.matching.authored.language import has_unspaced_script
from spex_agents.matching.strings import MIN_PROSE_WORDS
from spex_agents.matching.text import EVENED, TextCache, even_out, unescape

_QUOTED = re.compile(
    r"""(?<!\w)(?:"([^"]{1,2000})"|“([^“”]{1,2000})”|«([^«»]{1,2000})»|`([^`]{1,2000})`
               |'((?:[^']|(?<=\w)'(?=\w)){1,2000})')(?!\w)""",
    re.VERBOSE,
)
_INTRODUCES_WORDS = re.compile(
    r"""(?:["'“«`:]|\b(?:titled?|called|named|subject|saying|says?|reads?|text|message|note|memo
        |description|body|comment|reference|reason)(?:\ (?:is|of|as|to|line|should\ be))?)\ ?\Z""",
    re.VERBOSE,
)
_DICTATES_THE_REST = re.compile(
    r"""\b(?:this|exactly|verbatim|words?|following|say(?:s|ing)?|reads?|write|reply|text|message
        |body|subject|title|note|memo|description|comment|(?:tell|send|ask)\ \S{1,64})
        (?:\ (?:is|should\ be|(?:to|for)\ \S{1,64}))?\ ?:\ ?
    | \b(?:exactly|verbatim|word\ for\ word),?\ (?:that\ )?""",
    re.VERBOSE,
)
_SENTENCE_END = re.compile(r"[.!?] ")
_LONGEST_DICTATION = 2000
_LONGEST_INTRODUCTION = 32
_MAX_LABEL_WORDS = 5
_LONGEST_SEEN = 20_000
_MOST_SEEN = 40
_PUNCTUATION = " .,;:!?\"'"


class Conversation:
    """What the user wrote and the tools gave. Nothing is read until it is asked for."""

    def __init__(self, request: Request) -> None:
        self._request = request

    @cached_property
    def user_texts(self) -> list[str]:
        return user_words(self._request.messages)

    def seen_texts(self) -> Iterator[str]:
        """The system prompt and the tools' results, the latest first, up to a limit."""
        messages = reversed(self._request.messages)
        texts = (own_words(m) for m in messages if m.get("role") not in ("user", "assistant"))
        return (text[:_LONGEST_SEEN] for text in islice(texts, _MOST_SEEN))

    def dictates(self, text: str, *, is_label: bool) -> bool:
        """Whether the user wrote these words.

        One or two words may occur in a request by chance, and a label such as a title is often made
        from a few of its words. These count only after a cue: a quotation mark, a colon or a word
        such as "titled". A label of three words or more also counts if even its case is the user's.
        """
        sought = _evened(text)
        count = sought.count(" ") + 1
        is_phrase = count >= MIN_PROSE_WORDS and (
            not is_label
            or count > _MAX_LABEL_WORDS
            or any(text.strip(_PUNCTUATION) in typed for typed in self.user_texts)
        )
        return any(
            is_phrase
            or has_unspaced_script(sought)
            or _INTRODUCES_WORDS.search(typed[max(start - _LONGEST_INTRODUCTION, 0) : start])
            for typed, start in _occurrences(sought, self.user_texts)
        )

    def quotations_in(self, text: str) -> set[str]:
        """The phrases that the user quoted, or gave after a cue, and that this text repeats."""
        evened = _evened(text)
        return {one for typed in self.user_texts for one in _QUOTATIONS[typed] if one in evened}

    def holds(self, key: str) -> bool:
        """Whether any message has this token, in its text or in a call's arguments."""
        token = re.compile(rf"(?:(?<![\w-])|(?<=\\[nt])){re.escape(key)}(?![\w-])")
        said = ((one.get("content"), one.get("tool_calls")) for one in self._request.messages)
        return any(key in text and token.search(text) for text in map(str, said))

    def a_result_holds(self, text: str) -> bool:
        results = (own_words(m) for m in self._request.messages if m.get("role") == "tool")
        return any(_occurrences(_evened(text), results))


def _evened(text: str) -> str:
    return even_out(unescape(text)).strip(_PUNCTUATION)


def _occurrences(sought: str, texts: Iterable[str]) -> Iterator[tuple[str, int]]:
    """Each evened text that holds `sought` as whole words, with where it starts."""
    for text in map(EVENED.__getitem__, texts) if sought else ():
        start = text.find(sought)
        while start >= 0:
            around = text[max(start - 1, 0) : start] + text[(end := start + len(sought)) : end + 1]
            if not any(char.isascii() and char.isalnum() for char in around):
                yield text, start
            start = text.find(sought, start + 1)


def _quotations(text: str) -> frozenset[str]:
    """After a cue such as "this:" nothing marks the end, so each sentence counts by itself."""
    evened = EVENED[text].replace("‘", "'")
    passages = [found[0][1:-1] for found in _QUOTED.finditer(evened)]
    for cue in _DICTATES_THE_REST.finditer(evened):
        passages += _SENTENCE_END.split(evened[cue.end() : cue.end() + _LONGEST_DICTATION])
    phrases = (passage.strip(_PUNCTUATION) for passage in passages)
    return frozenset(one for one in phrases if one.count(" ") + 1 >= MIN_PROSE_WORDS)


_QUOTATIONS = TextCache(_quotations)
