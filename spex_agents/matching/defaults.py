"""The value that a tool uses for an argument that a call leaves out."""

import re
from functools import lru_cache
from typing import Any, Final

from spex_agents.matching.schema import read_number, type_of
from spex_agents.plans.tools import Schema

NO_DEFAULT: Final = object()

_STATEMENT = re.compile(
    r"\bdefaults?(?: value)?(?:,? (?:this|it))?(?: is set to| is| to| will be)?\s*[:=]?\s*"
    r"""(?P<value>'[^']*'|"[^"]*"|`[^`]*`|.+?)"""
    # What may follow the value without making it depend on something.
    r"(?:,? (?:if|when) (?:not (?:specified|provided|given|set)|omitted|unspecified))?"
    r"(?:,? (?:which )?mean(?:s|ing) [^.]*| \([^()]*\))?"
    r"(?:\)|\.?\s*$|\.\s)",
    re.IGNORECASE,
)
_CONDITION = re.compile(r"\b(?:unless|otherwise|except|depend\w*)\b", re.IGNORECASE)
_BARE_VALUE = re.compile(r"[\w/-]+(?: [\w/-]+)?")
_DESCRIBES_A_VALUE = re.compile(
    r"\b(?:the|a|an|use|not?|none|null|nothing|empty|blank|current|your|same)\b", re.IGNORECASE
)
_WORD_VALUES = {"zero": 0, "one": 1}
_MAX_DESCRIPTION = 2000


def default_of(schema: Schema) -> Any:
    """The declared default, or one that the description states plainly, or `NO_DEFAULT`."""
    if "default" in schema:
        return schema["default"]
    description = schema.get("description")
    if not isinstance(description, str) or len(description) > _MAX_DESCRIPTION:
        return NO_DEFAULT
    return _stated_default(description, type_of(schema))


@lru_cache(maxsize=4096)
def _stated_default(description: str, json_type: str | None) -> Any:
    statements = list(_STATEMENT.finditer(description))
    if len(statements) != 1 or _CONDITION.search(description):
        return NO_DEFAULT
    stated = statements[0]["value"]
    quoted = re.fullmatch(r"""(['"`])([^'"`]*)\1""", stated)
    text = quoted[2] if quoted else stated
    if json_type == "boolean":
        return {"true": True, "false": False}.get(text.lower(), NO_DEFAULT)
    if json_type in ("integer", "number"):
        return _stated_number(text, description[: statements[0].start()])
    if json_type == "array":
        is_empty = re.fullmatch(r"\[\]|(?:an )?empty(?: list| array)?", text, re.IGNORECASE)
        return [] if is_empty else NO_DEFAULT
    is_literal = quoted or (_BARE_VALUE.fullmatch(text) and not _DESCRIBES_A_VALUE.search(text))
    return text if json_type == "string" and is_literal else NO_DEFAULT


def _stated_number(text: str, before: str) -> Any:
    numeral, _, unit = text.partition(" ")
    # "In seconds. Default is 1 hour" does not mean 1: a unit must be the field's own.
    if unit and not re.search(rf"\bin {re.escape(unit)}(?!\w)", before):
        return NO_DEFAULT
    number = _WORD_VALUES.get(numeral.lower(), read_number(numeral))
    return NO_DEFAULT if number is None else number
