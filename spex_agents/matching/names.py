"""The words of a name, and what they say of a tool's work. Silence earns no leeway."""

import re
from functools import lru_cache

from spex_agents.matching import lexicon

_NAME_WORD = re.compile(r"[A-Z]+s?(?![a-z])|[A-Z]?[a-z]+")
_PLURAL = re.compile(r"(?<=ss)es$|(?<!s)s$")
_ENDINGS = ("s", "es", "d", "ed", "ing", "ly")

# These are nouns too, as in adjust_order, so they count only as a name's first word.
_ALSO_NOUNS = frozenset(
    {"book", "order", "post", "schedule", "draft", "list", "view", "count", "check", "share"}
    | {"transfer", "reply", "tag", "label", "flag", "block", "alert", "refund", "return", "new"}
)
_COMPOSING = lexicon.CREATING_WORDS | lexicon.ADDING_WORDS | lexicon.UPDATING_WORDS | {"save"}
_JOINING_WORDS = lexicon.PREPOSITIONS | {"from", "by", "on", "as"}


@lru_cache(maxsize=4096)
def name_words(name: str) -> tuple[str, ...]:
    """The words of a snake_case or camelCase name."""
    return tuple(word.lower() for word in _NAME_WORD.findall(name))


def words_in(name: str) -> set[str]:
    """A name's words, and their singulars."""
    return {word.removesuffix(ending) for word in name_words(name) for ending in ("", "s", "es")}


@lru_cache(maxsize=4096)
def last_word(name: str) -> str:
    """In the singular. It says what a field holds: an email_body is a body."""
    return _PLURAL.sub("", "".join(name_words(name)[-1:]))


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


def verbs_of(tool: str) -> set[str]:
    """The words of its name that may be its verb. A server's name may stand before that."""
    words = name_words(tool)
    return {*words[:1], *(word for word in words if word not in _ALSO_NOUNS)}


def overwrites_nothing(tool: str) -> bool:
    """It reads, sends or makes something, so no argument can erase a stored value."""
    known = lexicon.ADDING_WORDS | lexicon.ACQUIRING_WORDS | lexicon.READING_WORDS
    changing = lexicon.UPDATING_WORDS | lexicon.OVERWRITING_WORDS
    return bool(verbs_of(tool) & known) and not words_in(tool) & changing


def moves_money(tool: str) -> bool:
    return bool(words_in(tool) & lexicon.PAYING_WORDS)


def acquires(tool: str) -> bool:
    """It orders or books a thing that exists. A meeting is made by booking it."""
    is_meeting = words_in(tool) & {"meeting", "appointment"}
    return bool(verbs_of(tool) & lexicon.ACQUIRING_WORDS) and not is_meeting


def composes(tool: str) -> bool:
    """It makes, sends or edits a thing."""
    return bool(verbs_of(tool) & (_COMPOSING | lexicon.ACQUIRING_WORDS)) and not acquires(tool)


def object_of(tool: str) -> str:
    """The thing that it works on: "event" for add_event_to_calendar. Empty for a bare verb."""
    found = ""
    for word in name_words(tool):
        if word in _JOINING_WORDS:
            if found:
                break
        elif (noun := last_word(word)) in lexicon.TITLED_WORDS or not (
            word in _COMPOSING or noun in lexicon.WRAPPER_WORDS
        ):
            found = noun
    return found
