"""Whether a text gives a value: whole, and in any spelling that means the same."""

from __future__ import annotations

import re
from decimal import Decimal
from functools import cached_property
from typing import Any
from urllib.parse import unquote

from spex_agents.matching.numerals import NUMBERS
from spex_agents.matching.strings import addresses_in
from spex_agents.matching.text import EVENED, SKELETONS, even_out, letters_and_digits, unescape

# Scripts that put no space between words are left out: their letters do not lengthen an address.
_LETTER = r"[^\W_\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u2e80-\ud7ff]"
_JOINED_BEFORE = re.compile(rf"(?<={_LETTER})|(?<={_LETTER}[-_.+@'])|(?<={_LETTER}(?:__|--))")
_NEXT_START = re.compile(rf"(?!{_JOINED_BEFORE.pattern})")
# A sentence may follow a full stop with no space. None of these words ends an address.
_NEXT_SENTENCE = r"\.(?:the|they|then|there|this|that|these|we|he|she|please|thanks?)[ ,]"
_JOINED_AFTER = re.compile(rf"(?!{_NEXT_SENTENCE})(?:[_.+@-]|__|--)?{_LETTER}")
_PATH_BEFORE = re.compile(rf"(?<={_LETTER}/)|(?<=\./)|(?<=[.~])(?=/)")
_PATH_AFTER = re.compile(rf"(?:/[._~?#]*|[?#:&=%]){_LETTER}|/\*")

# The address ann_lee_19@x.com gives the id ann_lee_19, but bob@x.com does not give the name Bob.
_USER_ID = re.compile(r"[a-z]+[0-9_][a-z0-9_]*")
_URL = re.compile(r"(?i:(https?://)?)((?:[\w-]+\.)+[^\W\d_]{2,}(?::[0-9]+)?)([/?#]\S*)?")
_NUMERAL = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?")
# An IBAN, a card number or a phone number: people write these in groups.
_GROUP_MARKS = str.maketrans("", "", " -()")
_GROUPED = re.compile(r"\+?(?=(?:[a-z]*[0-9]){6})[a-z0-9]{8,40}")
_GROUP_BEFORE = re.compile(r"(?<=\b[a-z0-9]{3}[0-9] )[a-z0-9]{4}\b|(?<=[0-9] )[0-9]{2,4} ")
_GROUP_AFTER = re.compile(r"(?<=\b[a-z0-9]{4}) (?=[a-z]{0,3}[0-9])[a-z0-9]{1,4}\b(?![.,][0-9])")
_CENTS = re.compile(r",[0-9]{1,2}(?![0-9,])")


class Sought:
    """A value to look for. Only a text whose `SKELETONS` entry holds `skeleton` can give it."""

    def __init__(self, value: str | int | float) -> None:
        text = value.strip() if isinstance(value, str) else f"{Decimal(repr(value)):f}"
        self._number = Decimal(text) if _NUMERAL.fullmatch(text) else None
        self._scheme = self._path = ""
        self._is_url = False
        if self._number is not None and "." in text:
            text = text.rstrip("0").rstrip(".")
        elif url := _URL.fullmatch(text):
            self._scheme, self._path = (url[1] or "").lower(), (url[3] or "").removesuffix("/")
            text, self._is_url = url[2] + self._path, True
        elif text[:1] == "#" and text[1:2].isalnum():
            text = text[1:]
        self._spelling = even_out(text)
        self._is_code = _GROUPED.fullmatch(self._spelling.translate(_GROUP_MARKS)) is not None
        self._has_backslash = "\\" in text
        self.skeleton = "" if self._has_backslash else letters_and_digits(text)

    def is_in(self, text: str) -> bool:
        if self._number is not None and self._number in NUMBERS[text]:
            return True
        if self._has_backslash:  # As in a Windows path, where \n is no line break.
            return self._is_spelled_in(even_out(text).replace("\\\\", "\\"))
        evened = EVENED[text]
        if self._number is None and self._is_spelled_in(evened):
            # A short link's path is case-sensitive, unlike its host.
            return not self._path or self._path in unescape(text)
        matches = self._in_groups.finditer(evened) if self._in_groups else ()
        return any(self._stands_alone(evened, *found.span()) for found in matches)

    def may_come_back_from(self, arguments: str) -> bool:
        """Whether a tool that got these arguments could repeat the value, once it tidied them."""
        if (
            "%" in arguments
            and (decoded := unquote(arguments)) != arguments
            and self.is_in(decoded)
        ):
            return True
        if self.skeleton not in SKELETONS[arguments]:
            return False
        return self._spelling in EVENED[arguments] if self._is_url else self.is_in(arguments)

    def _is_spelled_in(self, text: str) -> bool:
        start = text.find(self._spelling)
        while start >= 0:
            if self._stands_alone(text, start, start + len(self._spelling)):
                return True
            later = _NEXT_START.search(text, start + 1)
            start = text.find(self._spelling, later.start()) if later else -1
        return False

    def _stands_alone(self, text: str, start: int, end: int) -> bool:
        """False where the value is only a part of a longer word, address or path."""
        spelling = self._spelling
        is_mailbox = text.startswith("@", end) and _USER_ID.fullmatch(spelling)
        if _JOINED_BEFORE.match(text, start) or (_JOINED_AFTER.match(text, end) and not is_mailbox):
            return False
        if self._is_code and _has_more_digits(text, start, end):
            return False
        if self._has_backslash and re.match(r"\\\w", text[end : end + 2]):
            return False
        if "/" in spelling and _PATH_BEFORE.match(text, start):
            return False
        is_location = "/" in spelling or ("." in spelling and "@" not in spelling)
        if is_location and _PATH_AFTER.match(text, end):
            return False
        has_schemes = self._scheme and text.endswith("://", 0, start)
        return not has_schemes or text.endswith(self._scheme, 0, start)

    @cached_property
    def _in_groups(self) -> re.Pattern[str] | None:
        if not self._is_code or self._spelling.startswith("-"):
            return None
        code = self._spelling.translate(_GROUP_MARKS)
        return re.compile("[ ()-]{0,2}".join(map(re.escape, code)))


def parts_to_find(value: Any) -> list[Sought]:
    """The value itself, or each address in "Ann <ann@a.com>, bob@b.com".

    Empty for a value that no text can give: a flag, a mark, or one that is not known yet.
    """
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return []
    if not isinstance(value, str):
        return [Sought(value)]
    # The Kelvin sign turns into an ASCII k in lower case, so it could pose as one.
    if "\u212a" in value or not any(map(str.isalnum, value)):
        return []
    return [Sought(part) for part in addresses_in(value) or [value]]


def _has_more_digits(text: str, start: int, end: int) -> bool:
    if " " in text[start:end]:
        return bool(_GROUP_BEFORE.match(text, start) or _GROUP_AFTER.match(text, end))
    return text[start:end].isdigit() and _CENTS.match(text, end) is not None
