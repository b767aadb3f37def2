"""When a null argument means the same as leaving the argument out."""

import re
from typing import Any

from spex_agents.chat.tools import Schema
from spex_agents.matching.lexicon import ADDRESSEE_WORDS
from spex_agents.matching.schema import (
    allows_null,
    description_of,
    is_required,
    properties,
    resolve,
)
from spex_agents.matching.strings import last_word, words_in
from spex_agents.matching.toolnames import overwrites_nothing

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
_NULL_MEANS_NONE = re.compile(rf"{_NULL},? (?:then |means |for )?no (\w+)", re.IGNORECASE)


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
