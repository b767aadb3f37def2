"""Whether a text gives a value: whole, and in any spelling that means the same."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any

from spex_agents.deadline import seconds_left
from spex_agents.matching.numerals import NUMBERS, is_followed_by_currency
from spex_agents.matching.strings import addresses_in, is_iban
from spex_agents.matching.text import (
    EVENED,
    SKELETONS,
    SPACED,
    even_out,
    even_spacing,
    letters_and_digits,
)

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
_WORD = re.compile("[a-z0-9]+")
# So many values make one pass over a text's words cheaper than a search for each.
_MANY = 64
_CENTS = re.compile(r",[0-9]{1,2}(?![0-9,])")


class Sought:
    """A value to look for. Only a text whose `SKELETONS` entry holds `skeleton` can give it."""

    def __init__(self, value: str | int | float) -> None:
        text = value.strip() if isinstance(value, str) else f"{Decimal(repr(value)):f}"
        self.number = Decimal(text) if _NUMERAL.fullmatch(text) else None
        self._scheme = self._path = ""
        self.is_url = False
        if self.number is not None and "." in text:
            text = text.rstrip("0").rstrip(".")
        elif url := _URL.fullmatch(text):
            self._scheme, self._path = (url[1] or "").lower(), (url[3] or "").removesuffix("/")
            text, self.is_url = url[2] + self._path, True
        elif text[:1] == "#" and text[1:2].isalnum():
            text = text[1:]
        self._spelling = even_out(text)
        code = self._spelling.translate(_GROUP_MARKS)
        self._code = code if _GROUPED.fullmatch(code) else ""
        self._has_backslash = "\\" in text
        self.letters = "" if self._has_backslash else letters_and_digits(self._spelling)
        self.skeleton = letters_and_digits(text) if self.letters else ""
        if self.number is not None:  # A scale, as in "5 million", stands for zeros.
            self.skeleton = self.skeleton.strip("0")

    def is_in(self, text: str) -> bool:
        if self.number is not None and self.number in NUMBERS[text]:
            return True
        # In a Windows path, \n is no line break.
        evened = even_out(text).replace("\\\\", "\\") if self._has_backslash else EVENED[text]
        return any(self.is_at(evened, start, text) for start in self._starts_in(evened))

    def is_all_of(self, text: str) -> bool:
        """Whether a text that gives the value holds nothing else."""
        whole = Sought(text)
        return whole._spelling == self._spelling or bool(self._code and whole._code == self._code)

    def is_at(self, evened: str, start: int, text: str) -> bool:
        """Whether the value starts at this place of the `evened` form of a text."""
        end = start + len(self._spelling)
        is_spelled = self.number is None and evened.startswith(self._spelling, start)
        if is_spelled and self._stands_alone(evened, start, end):
            # A short link's path is case-sensitive, unlike its host.
            return not self._path or _has_path(text, self._path, end, len(evened))
        if not self._code or self._spelling.startswith("-"):
            return False
        grouped = _in_groups(len(self._code)).match(evened, start)
        if not grouped or grouped[0].replace(".", "").translate(_GROUP_MARKS) != self._code:
            return False
        is_decimal = grouped[0].count(".") == 1
        return not is_decimal and self._stands_alone(evened, start, grouped.end())

    def may_come_back_from(self, arguments: str) -> bool:
        """Whether a tool that got these arguments could repeat the value, once it tidied them."""
        return self._spelling in EVENED[arguments] if self.is_url else self.is_in(arguments)

    @cached_property
    def lead(self) -> int:
        """How many characters stand before the first of its `letters`."""
        return self._spelling.find(self.letters[:1])

    def _starts_in(self, text: str) -> Iterator[int]:
        for opening in (self._spelling, *self._code[:1]):
            start = text.find(opening)
            while start >= 0:
                yield start
                later = _NEXT_START.search(text, start + 1)
                start = text.find(opening, later.start()) if later else -1

    def _stands_alone(self, text: str, start: int, end: int) -> bool:
        """False where the value is only a part of a longer word, address or path."""
        spelling = self._spelling
        is_mailbox = text.startswith("@", end) and _USER_ID.fullmatch(spelling)
        if _JOINED_BEFORE.match(text, start) or (_JOINED_AFTER.match(text, end) and not is_mailbox):
            return False
        if self._code and _has_more_digits(text, start, end):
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


class Wanted:
    """Values that are looked for together, so that many of them cost one pass over each text."""

    def __init__(self, values: Iterable[Sought]) -> None:
        self.left = dict.fromkeys(values)
        by_length: dict[int, dict[str, list[Sought]]] = defaultdict(lambda: defaultdict(list))
        for one in self.left if len(self.left) >= _MANY else ():
            by_length[len(one.letters)][one.letters].append(one)
        self._by_length = {n: alike for n, alike in by_length.items() if n and len(alike) >= _MANY}
        self._numbers: dict[Decimal | None, list[Sought]] = defaultdict(list)
        self._few: list[Sought] = []
        for one in self.left:
            is_indexed = len(one.letters) in self._by_length
            (self._numbers[one.number] if is_indexed else self._few).append(one)
        self._numbers.pop(None, None)

    def found_in(self, text: str, *, as_arguments: bool = False) -> list[Sought]:
        """Those `left` that the text gives. Past the deadline, many raise `TimeoutError`."""
        found, skeleton, has_many = [], SKELETONS[text], len(self.left) >= _MANY
        is_found = Sought.may_come_back_from if as_arguments else Sought.is_in
        for one in self._few:
            if has_many:
                _check_deadline()
            if one.skeleton in skeleton and one in self.left and is_found(one, text):
                found.append(one)
        if self._by_length:
            indexed = dict.fromkeys(self._look_up(text, as_arguments))
            found += [one for one in indexed if one in self.left]
        return found

    def _look_up(self, text: str, as_arguments: bool) -> Iterator[Sought]:
        """A value starts where a word does, so only those places are looked up."""
        for number in NUMBERS[text] if self._numbers else ():
            yield from self._numbers.get(number, ())
        evened = EVENED[text]
        words = list(_WORD.finditer(evened))
        letters = "".join([word[0] for word in words])
        offsets = list(accumulate((len(word[0]) for word in words), initial=0))
        for length, alike in self._by_length.items():
            _check_deadline()
            for word, offset in zip(words, offsets, strict=False):
                for one in alike.get(letters[offset : offset + length], ()):
                    # A code's groups need not open as the value does, with "(" for instance.
                    starts = {
                        word.start(),
                        max(word.start() - one.lead, 0),
                        max(word.start() - 1, 0),
                    }
                    if (as_arguments and one.is_url) or any(
                        one.is_at(evened, at, text) for at in starts
                    ):
                        yield one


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


@lru_cache(maxsize=64)
def _in_groups(length: int) -> re.Pattern[str]:
    return re.compile(rf"[+a-z0-9](?:(?:[ ()-]{{0,2}}|\.)[a-z0-9]){{{length - 1}}}")


def _has_more_digits(text: str, start: int, end: int) -> bool:
    """Whether a code goes on beyond this span. An amount may follow it."""
    code = text[start:end]
    if " " not in code:
        return code.isdigit() and _CENTS.match(text, end) is not None
    more = _GROUP_AFTER.match(text, end)
    goes_on = more and not (is_followed_by_currency(text, more.end()) or _is_whole_iban(code))
    return bool(goes_on or _GROUP_BEFORE.match(text, start))


def _is_whole_iban(code: str) -> bool:
    """By its check digits."""
    plain = code.replace(" ", "").upper()
    return is_iban(plain) and int("".join(str(int(c, 36)) for c in plain[4:] + plain[:4])) % 97 == 1


def _has_path(text: str, path: str, end: int, evened_length: int) -> bool:
    spaced = SPACED[text]
    # Lower case makes a few letters longer, and then the two forms do not line up.
    return (
        spaced.endswith(even_spacing(path), 0, end)
        if len(spaced) == evened_length
        else path in spaced
    )


def _check_deadline() -> None:
    if seconds_left() == 0:
        raise TimeoutError
