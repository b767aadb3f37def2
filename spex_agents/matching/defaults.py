"""The value that a tool uses for an argument that a call leaves out."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import Any, Final

import jiter

from spex_agents.chat.tools import Schema
from spex_agents.matching.lexicon import UNITS
from spex_agents.matching.schema import is_required, properties, read_number, resolve, type_of

_NO_DEFAULT: Final = object()

_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""
_DEFAULT_IS = re.compile(
    r"\b(?:defaults?(?: value)?(?:,? (?:this|it))?(?: is set to | is | to | will be |\s*[:=])"
    r"|(?<!\w )default )\s*"
    rf"(?P<value>{_QUOTED}|\[[^\]]*\]|.+?)"
    r"(?:,? (?:if|when) (?:not (?:specified|provided|given|set)|omitted|unspecified))?"
    # A remark may follow, but no unit, and none with a number in it: that may be a second default.
    r"(?:,? (?:which|meaning|indicating|assuming|for (?:no|all|any)) [^.0-9]*"
    rf"| \((?!(?:{'|'.join(sorted(UNITS))})s?\))[^()0-9]*\))?"
    r"(?:\)|\.?\s*$|\.\s)",
    re.IGNORECASE,
)
_IS_DEFAULT = re.compile(
    rf"(?:\bwith |[.,(] ?)(?P<value>{_QUOTED}|[\w/-]+) (?:as|by|is) (?:the )?default(?:\)|\.|$)",
    re.IGNORECASE,
)
_CONDITION = re.compile(
    r"\b(?:unless|otherwise|except|depend\w*)\b|(?:not|n't|never|no|longer) default", re.IGNORECASE
)
_BARE_VALUE = re.compile(r"[\w/-]+(?: [\w/-]+)?")
_DESCRIBES_A_VALUE = re.compile(
    r"\b(?:the|a|an|use|not?|none|null|nothing|empty|blank|current|your|same)\b", re.IGNORECASE
)
_EMPTY = re.compile(r"(?:an )?empty(?: (?:list|array|string))?", re.IGNORECASE)
_COMPOUND_UNIT = re.compile(r"[A-Za-z]+/[A-Za-z]+[\^0-9²³]*")
_WORD_VALUES = {"zero": 0, "one": 1}
_MAX_DESCRIPTION = 2000


def defaults_for(
    schema: Schema, given: Collection[str], root: Schema, *, described: bool
) -> dict[str, Any]:
    """For an object's optional members that are not given: declared, or plainly `described`."""
    return {
        name: default
        for name, member in properties(schema).items()
        if name not in given
        and not is_required(schema, name)
        and (default := _default_of(resolve(member, root), described)) is not _NO_DEFAULT
    }


def _default_of(schema: Schema, described: bool) -> Any:
    if "default" in schema:
        return schema["default"]
    description = schema.get("description")
    if not described or not isinstance(description, str) or len(description) > _MAX_DESCRIPTION:
        return _NO_DEFAULT
    return _stated_default(description, type_of(schema))


@lru_cache(maxsize=4096)
def _stated_default(description: str, json_type: str | None) -> Any:
    if "default" not in description.lower():
        return _NO_DEFAULT
    statements = [*_DEFAULT_IS.finditer(description), *_IS_DEFAULT.finditer(description)]
    if len(statements) != 1 or _CONDITION.search(description):
        return _NO_DEFAULT
    stated = statements[0]["value"]
    is_quoted = re.fullmatch(_QUOTED, stated) is not None
    text = stated[1:-1] if is_quoted else stated
    match json_type:
        case "boolean":
            return {"true": True, "false": False}.get(text.lower(), _NO_DEFAULT)
        case "integer" | "number":
            return _stated_number(text, description[: statements[0].start()])
        case "array":
            return [] if _EMPTY.fullmatch(text) else _stated_list(text)
        case "string":
            return text if is_quoted else _stated_word(text)
    return _NO_DEFAULT


def _stated_number(text: str, before: str) -> Any:
    numeral, _, unit = text.replace(", ", " ").partition(" ")
    number = _WORD_VALUES.get(numeral.lower(), read_number(numeral))
    # "In seconds. Default is 1 hour" does not mean 1: a unit must be the field's own.
    is_own_unit = re.search(rf"\bin {re.escape(unit)}(?!\w)", before) or (
        _COMPOUND_UNIT.fullmatch(unit) and " in " not in before
    )
    return _NO_DEFAULT if number is None or (unit and not is_own_unit) else number


def _stated_list(text: str) -> Any:
    try:
        value = jiter.from_json(text.replace("'", '"').encode(), allow_inf_nan=False)
    except ValueError:
        return _NO_DEFAULT
    return value if isinstance(value, list) else _NO_DEFAULT


def _stated_word(text: str) -> Any:
    if _EMPTY.fullmatch(text):
        return ""
    return (
        text if _BARE_VALUE.fullmatch(text) and not _DESCRIBES_A_VALUE.search(text) else _NO_DEFAULT
    )
