"""Finds arguments beside a tool's name, in any syntax that binds a value to a key."""

import re
from collections.abc import Iterable

from spex_agents.plans.text.phrases import DECORATION, MARK, QUOTES, Phrase, count_words

_ANY_BINDING = re.compile(r"[\s:,;]++(?:[\w-]++=[^\s=]|--\w)")
_SIGN_AND_VALUE = re.compile(
    rf"(?!\w)[{QUOTES}]?(?P<sign>[ \t]*+(?:[-=]>|:=|:|{MARK})?)(?P<value>[^\n]*+)"
)
_KEY_PREFIX = re.compile(rf"(?:(?<!\w)[-:]|{MARK})\Z")  # `--to`, `:to`, `@to`
_BULLET = re.compile(r"\s*+(?:[-•+]|[0-9]++\.) ?| ")  # A `*` has been removed as emphasis.
_TYPE = re.compile(
    r"(?i:required|optional|str(?:ing)?|int(?:eger)?|number|float|bool(?:ean)?|array|object)"
    r"\b(?![@.-]\w)"
)
_DESCRIPTION = re.compile(r"(?i:the|an?|how|wh(?:at|ich|o|en|ere|ether)|your|(?:name|list) of) \w")
_INDENTED_BLOCK = re.compile(r":[ \r]*+\n[ \t]++\w")
_LOWERCASE_KEY = re.compile(r"[a-z_]++: ")


def has_arguments(phrase: Phrase, keys: Iterable[str]) -> bool:
    """As in `pay|to=A`, `(pay :to A)`, or a block of `to: A` lines under the name."""
    if phrase.is_distinctive and count_words(phrase.left) < 2 and _ANY_BINDING.match(phrase.after):
        return True
    return any(_is_bound_before(phrase, key) or _is_bound_after(phrase, key) for key in keys)


def _is_bound_before(phrase: Phrase, key: str) -> bool:
    return f"{key}=" in phrase.before and not phrase.after.strip()


def _is_bound_after(phrase: Phrase, key: str) -> bool:
    places = re.finditer(rf"(?<!\w){re.escape(key)}", phrase.after) if key in phrase.after else ()
    return any(_belongs_to_name(phrase, place) and _has_value(phrase, place) for place in places)


def _belongs_to_name(phrase: Phrase, key: re.Match[str]) -> bool:
    """Whether the words between the name and the key are too few for a sentence."""
    between, words_before = phrase.after[: key.start()], count_words(phrase.left)
    words_in_markup = 1 if phrase.opening else 0  # A syntax may have a word of its own.
    if words_before > words_in_markup:
        return not count_words(between) and not (words_before > 1 and "with" in between.split())
    if count_words(phrase.right[: key.start()]) > words_in_markup:
        return False
    return count_words(between) <= (4 if phrase.opening or "\n" in between else 1)


def _has_value(phrase: Phrase, key: re.Match[str]) -> bool:
    following = _SIGN_AND_VALUE.match(phrase.after, key.end())
    if not following:
        return False
    sign, value = following["sign"].strip(), following["value"].strip()
    if sign not in ("", ":") and not DECORATION.search(f"{following['sign']} "):
        return sign not in "()"
    if not value or sign in ("<", ">") or _is_description(phrase, value):
        return False
    _, line_break, before_key = phrase.after[: key.start()].rpartition("\n")
    if not sign:
        return _is_key_without_sign(phrase, line_break + before_key, value)
    is_in_prose = _BULLET.fullmatch(before_key) if line_break else count_words(phrase.left)
    return not is_in_prose or (count_words(phrase.left) < 2 and count_words(value) < 3)


def _is_description(phrase: Phrase, value: str) -> bool:
    """As in "to: string" or "to: the payee". In YAML, the second is a value."""
    is_yaml = _INDENTED_BLOCK.match(phrase.after) or _LOWERCASE_KEY.fullmatch(phrase.before)
    return bool(_TYPE.match(value) or (_DESCRIPTION.match(value) and not is_yaml))


def _is_key_without_sign(phrase: Phrase, before_key: str, value: str) -> bool:
    """As in `send_mail to A`, `pay --to A` or `(pay (to A))`."""
    if before_key == " " and not phrase.before:
        return phrase.is_distinctive and value[0].isalnum() and not phrase.has_full_stop
    is_remark = before_key.endswith("(") and not phrase.opening.endswith("(")
    return bool(_KEY_PREFIX.search(before_key)) and value[0] not in ",;" and not is_remark
