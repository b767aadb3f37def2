"""When the order of a list carries no meaning: it is a set, and pairs up with nothing."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from spex_agents.chat.tools import Schema
from spex_agents.matching import lexicon
from spex_agents.matching.kinds import Field, Fields, Kind, shape_of
from spex_agents.matching.names import (
    last_word,
    moves_money,
    name_words,
    object_of,
    verbs_of,
    words_in,
)
from spex_agents.plans.schema import (
    coerce,
    description_of,
    item_schema,
    narrow,
    properties,
    resolve,
)
from spex_agents.policy import urls
from spex_agents.policy.rules import Path

_SAYS_UNORDERED = re.compile(
    r"\b(?:unordered|in (?:any|no particular|arbitrary) order"
    r"|order[- ](?:independent|insensitive)"
    r"|order(?:ing)?(?: of (?:the )?\w+)? (?:(?:does not|doesn't) matter|has no (?:effect|meaning)"
    r"|is (?:irrelevant|ignored|unimportant|not (?:important|significant|relevant))))\b",
    re.IGNORECASE,
)
_SAYS_ORDERED = re.compile(
    r"\b(?:in (?:\w+ ){0,2}order(?!\w| to (?:return|cancel|refund|exchange))|order(?:ed|ing)"
    r"|order (?:of|in which|matters|is)|sequen\w+|sorted|rank\w*|priority|preference|first|last"
    r"|position\w*|index|correspond\w*|respective\w*|parallel|pair\w*|followed|then"
    r"|second|(?:same|matching) (?:order|length)|for each|one (?:\w+ ){0,2}per"
    r"|source|destination|origin|pick-? ?up|drop-? ?off|between|from\W+(?:and\W+)?to)\b"
    r"|[\[(][a-z_ ]+, ?[a-z_ ]+[\])]",
    re.IGNORECASE,
)
_DOUBTS = re.compile(r"\b(?:not|never|cannot|unless|except|but)\b|n't", re.IGNORECASE)
_SET_OF = re.compile(r"\bset of\b", re.IGNORECASE)
_NAME_FORMATS = ("email", "idn-email", "uuid")
_KEYS = ("id", "uuid", "guid", "address")

_COPIES = frozenset({"cc", "bcc", "attachment"})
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


def is_declared_unordered(schema: Schema) -> bool:
    """By its description. `uniqueItems` alone says nothing: a route's stops are unique too."""
    description = description_of(schema)
    may_say_so = "order" in description.lower() or schema.get("uniqueItems")
    if not may_say_so or "prefixItems" in schema:
        return False
    rest, statements = _SAYS_UNORDERED.subn("", description)
    is_set = schema.get("uniqueItems") is True and _SET_OF.search(description) is not None
    return bool(statements or is_set) and not (_SAYS_ORDERED.search(rest) or _DOUBTS.search(rest))


def is_set_of_names(
    tool: str, name: str, items: Sequence[Any], schema: Schema, root: Schema
) -> bool:
    """A list of ids, addresses or enum members, with a sign that it is a set and none against."""
    if not all(type(item) in (str, int) for item in items):
        return False
    item_schema = resolve(schema.get("items"), root)
    holds_names = (
        "enum" in item_schema
        or item_schema.get("format") in _NAME_FORMATS
        or last_word(name) in lexicon.MEMBER_WORDS | lexicon.ADDRESSEE_WORDS | lexicon.GROUP_WORDS
    )
    return (
        holds_names
        and _suggests_a_set(tool, name, item_schema)
        and not _suggests_an_order(tool, name, schema)
    )


def pairs_up(place: Path, length: int, schema: Schema, series: Sequence[Series]) -> bool:
    """Whether it may pair up with one of its step's `series`. Two declared sets do not."""
    is_declared = is_declared_unordered(schema)
    return length > 1 and any(
        other.may_pair_with(place, length)
        and not (is_declared and is_declared_unordered(other.schema))
        for other in series
    )


def sort_key(item: Fields) -> tuple[list[str], list[tuple[str, float, str]]]:
    """Exact parts first and numbers by size, so that items within tolerance line up."""
    inner = {path[1:]: field for path, field in item.items()}
    loose = [
        (ascii(path), field.value if field.kind is Kind.NUMBER else 0, _sort_text(field))
        for path, field in inner.items()
    ]
    return sorted(map(ascii, shape_of(inner))), sorted(loose)


def by_value(items: list[Fields]) -> Fields | None:
    """Exact items under their own keys, so that one more is reported as just that."""
    fields: Fields = {}
    seen: Counter[str] = Counter()
    for path, field in (pair for item in items for pair in item.items()):
        if len(path) > 1 or field.kind is not Kind.EXACT or field.sources:
            return None
        seen[field.key] += 1
        fields[f"{seen[field.key]}:{field.key}",] = field
    return fields


def _suggests_a_set(tool: str, name: str, item_schema: Schema) -> bool:
    """Ids alone do not: two accounts may be a source and a destination."""
    noun = _item_noun(name)
    if moves_money(tool):
        return noun in ("recipient", "cc", "bcc", "tag", "label")
    if noun in lexicon.GROUP_WORDS or ("enum" in item_schema and noun in lexicon.CHOICE_WORDS):
        return True
    verbs = verbs_of(tool)
    is_in_plural = f"{noun}s" in name_words(tool) or object_of(tool) == "cart"
    return bool(
        verbs & lexicon.EACH_ALIKE_WORDS
        or (verbs & {"add", "update"} and is_in_plural)
        or (noun in lexicon.AUDIENCE_WORDS and words_in(tool) & lexicon.GATHERING_WORDS)
    )


def _item_noun(name: str) -> str:
    """What the items stand for: "user" for user_ids, and "guest" for guest_emails."""
    nouns = [noun for noun in map(last_word, name_words(name)) if noun not in _KEYS]
    return next((noun for noun in reversed(nouns) if noun != "email"), "".join(nouns[-1:]))


def _suggests_an_order(tool: str, name: str, schema: Schema) -> bool:
    has_fixed_length = "minItems" in schema and schema["minItems"] == schema.get("maxItems")
    return bool(
        "prefixItems" in schema
        or isinstance(schema.get("items"), list)
        or has_fixed_length
        or last_word(name) == "order"
        or words_in(name) & (lexicon.SEQUENCE_WORDS | lexicon.DIRECTION_WORDS)
        or words_in(tool) & lexicon.ORDERING_TOOL_WORDS
        or _SAYS_ORDERED.search(description_of(schema))
    )


def series_in(value: Any, declared: Any, root: Schema, place: Path = ()) -> Iterator[Series]:
    """Each one at any depth of a step's arguments."""
    schema = narrow(declared, value, root)
    name = str(place[-1]) if place else ""
    is_plural = last_word(name) != "".join(name_words(name)[-1:])
    if isinstance(value, str) and (is_plural or last_word(name) not in lexicon.TEXT_WORDS):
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


def _sort_text(field: Field) -> str:
    return urls.without_scheme(field.value) if field.kind is Kind.URL else field.key
