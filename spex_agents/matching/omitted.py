"""What leaving an argument out means: its default, and whether null means the same."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import Any, Final

import jiter

from spex_agents.chat.tools import Schema
from spex_agents.matching.lexicon import ADDRESSEE_WORDS, READING_WORDS, UNITS
from spex_agents.matching.names import last_word, overwrites_nothing, verbs_of, words_in
from spex_agents.plans.schema import (
    allows_null,
    description_of,
    is_required,
    properties,
    read_number,
    resolve,
    type_of,
)

_NO_DEFAULT: Final = object()
_MAX_DESCRIPTION = 2000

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
_MAY_BE_DEFAULT = re.compile(r" (?:as|by|is) (?:the )?default", re.IGNORECASE)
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

_NULL = r"[`'\"]?(?:null|none)[`'\"]?"
_OMITTED = (
    r"(?:omit(?:ted|ting)?|le(?:ft|ave|aving)(?: it| this)? (?:out|unset)|absent|missing|unset"
    r"|not (?:provided|given|set|specified|passed))"
)
_SAME = r"(?:the same as|equivalent to|equals|treated (?:as|like)|behaves (?:as|like))"
_EITHER = rf"(?: or | and | ?/ ?| (?:is |means )?(?:{_SAME} ){{1,2}})"
_SAYS_THEY_AGREE = re.compile(
    rf"{_NULL}{_EITHER}(?:if |when |being )?{_OMITTED}"
    rf"|{_OMITTED}(?: it| this| th(?:e|is) (?:field|argument|parameter))?{_EITHER}"
    rf"(?:(?:pass|send|use|give|set)\w* (?:it )?(?:to |as )?)?{_NULL}",
    re.IGNORECASE,
)
_SAYS_THEY_DIFFER = re.compile(
    r"\b(?:differ\w*|distinct|unlike|whereas|respectively|not (?:the same|equivalent|treated))\b",
    re.IGNORECASE,
)
_MAY_ERASE = re.compile(
    r"\b(?:eras|clear|remov|delet|reset|unset|unassign|disabl|keep|unchanged|omit|le(?:ave|ft))",
    re.IGNORECASE,
)
_ERASE = r"\b(?:eras|clear|remov|delet|unassign)\w*"
_NULL_ERASES = re.compile(
    rf"\b{_NULL} (?:\w+ ){{0,2}}{_ERASE}|{_ERASE}(?: \w+){{0,5}} {_NULL}", re.IGNORECASE
)
_SAYS_OMITTED = re.compile(_OMITTED, re.IGNORECASE)
_GIVES_A_MEANING = re.compile(r"\b(?:null|none|nil)\b", re.IGNORECASE)
_HINTS_AT_A_DEFAULT = re.compile(
    rf"default|\b(?:normally|usually|typically|otherwise|unless|inherit|falls? back|{_OMITTED})",
    re.IGNORECASE,
)
# A new message or event has none of these unless they are given. A reply may inherit them.
_COPIES = frozenset({"cc", "bcc", "attachment"})
_GUESTS = frozenset({"participant", "attendee", "invitee", "guest"})
_NOT_NEW = READING_WORDS | {"reply", "forward"}
_NULL_MEANS_NONE = re.compile(rf"{_NULL},? (?:then |means |for )?no (\w+)", re.IGNORECASE)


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
    statements = list(_DEFAULT_IS.finditer(description))
    if _MAY_BE_DEFAULT.search(description):  # Far quicker than the pattern that it guards.
        statements += _IS_DEFAULT.finditer(description)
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
    is_own_unit = (
        not unit
        or re.search(rf"\bin {re.escape(unit)}(?!\w)", before)
        or (_COMPOUND_UNIT.fullmatch(unit) and " in " not in before)
    )
    return _NO_DEFAULT if number is None or not is_own_unit else number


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


def equals_omitted(name: str, value: Any, parent: Schema, root: Schema, tool: str | None) -> bool:
    """Whether an optional member that is null, or empty, may be taken as left out.

    Its description must say so. The agent policy gives the `tool`. Then it is enough that the tool
    overwrites nothing, and that the schema gives neither null nor omission a meaning of its own.
    """
    is_empty = tool is not None and value in ("", [])
    declared = properties(parent).get(name)
    if not (value is None or is_empty) or declared is None or is_required(parent, name):
        return False
    schema = resolve(declared, root)
    description = description_of(schema)
    if _SAYS_THEY_DIFFER.search(description):
        return False
    if value is None and _SAYS_THEY_AGREE.search(description):
        return True
    if tool is None or not overwrites_nothing(tool) or _MAY_ERASE.search(description):
        return False
    if schema.get("default") is not None or _HINTS_AT_A_DEFAULT.search(description):
        return False
    if value is None:
        is_plain = not _GIVES_A_MEANING.search(description) or (
            last_word(name) in ADDRESSEE_WORDS and _null_means_empty(name, description)
        )
        return is_plain and allows_null(declared, root)
    is_new = not verbs_of(tool) & _NOT_NEW and not _GIVES_A_MEANING.search(description)
    if is_new and (words_in(name) & _COPIES or last_word(name) in _GUESTS):
        return True
    is_null_if_omitted = "default" in schema or last_word(name) in ADDRESSEE_WORDS
    return is_null_if_omitted and _null_means_empty(name, description)


def erases(default: Any, declared: Any, root: Schema) -> bool:
    """Whether a null default is only a placeholder: "Null clears it; omit it to keep it"."""
    description = description_of(resolve(declared, root)) if default is None else ""
    return bool(
        _SAYS_OMITTED.search(description)
        and _NULL_ERASES.search(description)
        and not _SAYS_THEY_AGREE.search(description)
    )


def _null_means_empty(name: str, description: str) -> bool:
    """As "If null, no tags" does for `tags`. "If null, no restriction" says the opposite."""
    said = _NULL_MEANS_NONE.search(description)
    if said is None:
        return False
    noun = last_word(said[1])
    is_addressee = last_word(name) in ADDRESSEE_WORDS
    return noun == last_word(name) or (
        is_addressee and bool(words_in(said[1]) & (ADDRESSEE_WORDS | {"copi", "copy", "one"}))
    )
