"""What the names of a tool and of a field allow."""

import re
from functools import lru_cache

from spex_agents.chat.tools import Schema
from spex_agents.proofs.frozen import lexicon

# The most leeway that a field has.
NO_LEEWAY, SPELLING, WORDING = range(3)

_NAME_WORD = re.compile(r"[A-Z]+s?(?![a-z])|[A-Z]?[a-z]+")
_PLURAL = re.compile(r"(?<=ss)es$|(?<!s)s$")
_DATE_NAME = re.compile(r"(?:_date|_time|[a-z]Date|[a-z]Time)$")
_EXACT_DESCRIPTION = re.compile(
    r"\b(?:case[- ]sensitive|sql|shell|bash|command|regex|regular expression|source code"
    r"|password|identifier|id|url|file ?(?:name|path))\b",
    re.IGNORECASE,
)
_DATE_FORMATS = ("date", "date-time", "time")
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


def leeway_of(tool: str, name: str, schema: Schema) -> int:
    if "enum" in schema or "const" in schema or "pattern" in schema:
        return NO_LEEWAY
    if "format" in schema:
        return SPELLING if schema["format"] in _DATE_FORMATS else NO_LEEWAY
    description = schema.get("description")
    return _leeway_by_name(tool, name, description if isinstance(description, str) else "")


@lru_cache(maxsize=4096)
def _leeway_by_name(tool: str, name: str, description: str) -> int:
    if _DATE_NAME.search(name):  # A statement_date is no statement.
        return SPELLING
    words = words_in(name)
    is_exact = words & lexicon.EXACT_FIELD_WORDS or words_in(tool) & lexicon.CODE_TOOL_WORDS
    if is_exact or _EXACT_DESCRIPTION.search(description):
        return NO_LEEWAY
    return SPELLING if words & lexicon.NAME_FIELD_WORDS else WORDING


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
