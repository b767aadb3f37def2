"""Finds card numbers, API keys and the matches of other patterns in text."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from spex_agents.errors import InputError

# Not in the middle of a word, though an escape such as \n or %20 may come before.
_START = r"(?:(?<![A-Za-z0-9])|(?<=\\[nrt])|(?<=%[0-9A-F]{2}))"
_API_KEY = re.compile(
    _START + r"(?:(?:sk-|csk-|xai-|pplx-|gsk_|hf_|npm_|pypi-|glpat-|gh[pousr]_|github_pat_|whsec_"
    r"|lsv2_|shpat_|[sr]k_(?:live|test)_|xox[a-z]-|AIza|ya29\.)[A-Za-z0-9_-]{16,}"
    r"|(?:AKIA|ASIA)[A-Z0-9]{16}"
    r"|(?<![_-])(?:SG|eyJ[\w-]{8,})\.[\w-]{8,}\.[\w-]{8,}"  # SendGrid's keys, and JSON Web Tokens.
    r"|Bearer (?P<secret>[\w.~+/-]{19,}[\w=]))",
    re.ASCII,
)
_PRIVATE_KEY = re.compile(
    r"-----BEGIN [A-Z ]{0,20}PRIVATE KEY-----(?:[^-]|-(?!----))*+(?:-----END [A-Z ]{0,40}-----)?"
)
_has_digit_groups = re.compile(r"\d{4}\W?\d{4}").search
# It only looks ahead, so that a number just before a card cannot hide the card's first group.
_CARD_SHAPE = re.compile(
    rf"(?=[^\D01789]){_START}(?<!\d\.)"
    r"(?=(?P<card>\d{13,19}|\d{4}(?P<gap>[-.\s])"
    r"(?:\d{4}(?P=gap)\d{4}(?P=gap)\d{4}|\d{6}(?P=gap)\d{4,5}))"
    r"(?![A-Za-z0-9])(?P<more>(?P=gap)\d{3}\b)?)"
)
_is_issued = re.compile(r"(?:2[2-7]|[3-6]\d)\d{12,17}|4\d{12}").fullmatch
_SPACED_IBAN = re.compile(r"\b[A-Z]{2}\d\d(?: [A-Z0-9]{4}){1,4} \Z|\b[A-Z]{2}\d\d \Z")
_IBAN_OPENING = 25


def without_secrets(
    text: str, replace: Callable[[str], str], patterns: Sequence[re.Pattern[str]] = ()
) -> str:
    """Each secret becomes `replace(secret)`. A group named `secret` narrows a pattern's match."""
    spans = list(_cards_in(text))
    for pattern in (_API_KEY, _PRIVATE_KEY, *patterns):
        for found in pattern.finditer(text):
            spans.append(found.span("secret" if found.groupdict().get("secret") else 0))
    merged: list[tuple[int, int]] = []
    for start, end in sorted(spans):
        if merged and start < merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        elif start < end:
            merged.append((start, end))
    pieces: list[str] = []
    done = 0
    for start, end in merged:
        pieces += text[done:start], replace(text[start:end])
        done = end
    return "".join([*pieces, text[done:]])


def compiled(rule: Any) -> re.Pattern[str]:
    if not isinstance(getattr(rule, "pattern", rule), str):
        raise InputError(
            f"redact: expected True, patterns or a function, got {type(rule).__name__}"
        )
    try:
        return re.compile(rule)
    except re.error as error:
        raise InputError(f"redact: a pattern is not a regular expression: {error}") from None


def card_digits(text: str) -> str | None:
    """The digits of a card number in any layout: an issuer's prefix and a right check digit."""
    if not re.fullmatch(r"[-.\s\d]{13,23}", text):
        return None
    digits = [int(char) for char in text if char.isdecimal()]
    doubled = (sum(divmod(2 * digit, 10)) for digit in digits[-2::-2])
    number = "".join(map(str, digits))
    return number if _is_issued(number) and (sum(digits[::-2]) + sum(doubled)) % 10 == 0 else None


def _cards_in(text: str) -> Iterator[tuple[int, int]]:
    done = 0
    for found in _CARD_SHAPE.finditer(text) if _has_digit_groups(text) else ():
        start = found.start()
        if start < done or _SPACED_IBAN.search(text, max(0, start - _IBAN_OPENING), start):
            continue
        # Three more digits are the end of a long number, or the card's security code.
        for end in (found.end("card"), found.end("more")):
            if end > 0 and card_digits(text[start:end]):
                yield start, (done := end)
                break
