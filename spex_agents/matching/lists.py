"""When the order of a list's items carries no meaning."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from spex_agents.chat.tools import Schema
from spex_agents.matching.lexicon import (
    ADDRESSEE_WORDS,
    MEMBER_WORDS,
    ORDERING_TOOL_WORDS,
    SEQUENCE_WORDS,
)
from spex_agents.matching.schema import description_of, resolve
from spex_agents.matching.strings import last_word, words_in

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
    r"|position\w*|index|correspond\w*|respective\w*|parallel|pair\w*|followed|then)\b",
    re.IGNORECASE,
)
_DOUBTS = re.compile(r"\b(?:not|never|cannot|unless|except|but)\b|n't", re.IGNORECASE)
_SET_OF = re.compile(r"\bset of\b", re.IGNORECASE)
_NAME_FORMATS = ("email", "idn-email", "uuid")
_COPIES = ("cc", "bcc", "attachment")


def is_declared_unordered(schema: Schema) -> bool:
    """By its description. `uniqueItems` alone says nothing: a route's stops are unique too."""
    description = description_of(schema)
    if not description or "prefixItems" in schema:
        return False
    rest, statements = _SAYS_UNORDERED.subn("", description)
    is_set = schema.get("uniqueItems") is True and _SET_OF.search(description) is not None
    return bool(statements or is_set) and not (_SAYS_ORDERED.search(rest) or _DOUBTS.search(rest))


def is_set_of_names(
    tool: str,
    name: str,
    items: Sequence[Any],
    siblings: Mapping[str, Any],
    schema: Schema,
    root: Schema,
) -> bool:
    """A list of ids, addresses or enum members, where nothing suggests that its order counts."""
    if not all(type(item) in (str, int) for item in items):
        return False
    item_schema = resolve(schema.get("items"), root)
    holds_names = (
        "enum" in item_schema
        or item_schema.get("format") in _NAME_FORMATS
        or last_word(name) in MEMBER_WORDS | ADDRESSEE_WORDS
    )
    is_sequence = (
        "prefixItems" in schema
        or last_word(name) == "order"
        or words_in(name) & SEQUENCE_WORDS
        or words_in(tool) & ORDERING_TOOL_WORDS
        or _SAYS_ORDERED.search(description_of(schema))
    )
    return holds_names and not is_sequence and not _may_pair_up(name, len(items), siblings)


def _may_pair_up(name: str, count: int, siblings: Mapping[str, Any]) -> bool:
    """As payees do with a list of amounts beside them. A message's to and cc do not."""
    return any(
        other != name
        and isinstance(value, list | tuple | str)
        and _count_items(value) == count
        and not (last_word(name) in ADDRESSEE_WORDS and last_word(other) in _COPIES)
        and not (last_word(name) in _COPIES and last_word(other) in ADDRESSEE_WORDS)
        for other, value in siblings.items()
    )


def _count_items(value: Any) -> int:
    """A list may come as JSON text, which the tool decodes."""
    if isinstance(value, str):
        return value.count(",") + 1 if value.lstrip().startswith("[") else 0
    return len(value)
