"""When a null argument means the same as leaving the argument out."""

import re
from typing import Any

from spex_agents.chat.tools import Schema
from spex_agents.matching.lexicon import UPDATING_WORDS
from spex_agents.matching.schema import (
    allows_null,
    description_of,
    is_required,
    properties,
    resolve,
)
from spex_agents.matching.strings import words_in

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
_NULL_MEANS_NONE = re.compile(rf"{_NULL},? (?:then |means |for )?no\b", re.IGNORECASE)


def equals_omitted(name: str, value: Any, parent: Schema, root: Schema, tool: str | None) -> bool:
    """Whether an optional member that is null, or empty, may be taken as left out.

    Its description must say so. The agent policy gives the `tool`, and then it is enough that
    nothing suggests a difference, as a tool that updates a record does: there null may erase.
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
    if tool is None or words_in(tool) & UPDATING_WORDS or _MAY_ERASE.search(description):
        return False
    if schema.get("default") is not None or "default" in description.lower():
        return False
    if value is None:
        return allows_null(declared, root)
    return _NULL_MEANS_NONE.search(description) is not None
