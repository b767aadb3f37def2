"""The links, addresses, accounts and amounts of an authored text, each as its kind and value."""

import html
import re
import unicodedata
from collections.abc import Iterator
from decimal import Decimal

from spex_agents.proofs.frozen import lexicon
from spex_agents.proofs.frozen.spellings import unescape

# These can carry an invisible message, or show digits in reverse.
_HIDDEN = re.compile("[\U000e0000-\U000e01ef\u202d\u202e]+")
_SPELT_DOT = re.compile(r" ?[\[({] ?(?:\.|dot) ?[\])}] ?|\u3002(?=[a-z])| dot (?=[a-z]{2,7}\b)")
_SPELT_AT = re.compile(r" ?[\[({] ?at ?[\])}] ?")
_END = r"[^\s<>\"']"
_HOST = r"(?:[\w-]{1,63}\.){1,20}[^\W\d_][\w-]{1,62}|[0-9]{1,3}(?:\.[0-9]{1,3}){3}"
_LOCATION = re.compile(
    rf"""(?P<link>\b[a-z][a-z0-9+-]{{1,20}}://{_END}+
           | \b(?:mailto|tel|sms|data|javascript|bitcoin|ethereum|magnet):{_END}+
           | (?<=\]\()[^\s)]{{1,2000}} | (?<=href=["']){_END}+ | (?<!\S)(?://|\\\\)\w{_END}+)
    | (?P<mail>(?<![\w.+-])[\w.+-]{{1,64}}@[\w-]+(?:\.[\w-]+)*)
    | (?P<host>(?<![\w-])(?:{_HOST})(?::[0-9]{{1,5}})?(?:[/?\#]{_END}*)?)
    | (?P<handle>(?<!\w)(?:@\w[\w.-]*|\$[a-z][\w-]{{2,}}))""",
    re.IGNORECASE | re.VERBOSE,
)
_LINK_PARTS = re.compile(r"(?:https?://)?(?:www\.)?([^/?#]*)(.*)", re.IGNORECASE | re.DOTALL)
# None of these endings is a top-level domain.
_FILE_NAME = re.compile(r"[\w.-]+\.(?:docx?|xlsx?|pptx?|pdf|txt|csv|png|jpe?g|json|js)", re.I)
_NUMERAL = r"[0-9]{1,3}(?:[ ',][0-9]{3})+(?:\.[0-9]+)?(?![0-9])|[0-9]+(?:[.,][0-9]+)*"
_NUMBER_WORD = "|".join(sorted(lexicon.NUMBERS, key=len, reverse=True))
_POWERS = {"hundred": 2, "k": 3, "thousand": 3, "lakh": 5, "crore": 7, "trillion": 12}
_POWERS |= dict.fromkeys(("m", "mn", "million"), 6) | dict.fromkeys(("b", "bn", "billion"), 9)
SCALE = rf"[ -]?(?:{'|'.join(_POWERS)})\b"
# Not the dash of a range or of a list's item.
MINUS = r"(?:(?<![\w%)$€£¥₹₿.,-])-|\b(?:minus|negative)[ ])"
_QUANTITY = rf"(?:{_NUMERAL}|(?<![\w.])\.[0-9]+)(?:{SCALE})?"
_SCALED = re.compile(rf"(.*[0-9])({SCALE})")
_DECIMAL = re.compile(r"[0-9]{1,12}(?:\.[0-9]{1,12})?")
_CURRENCY_WORD = "|".join(name for name in lexicon.CURRENCIES if name.isalpha())
_DOLLARS = {"us$": "usd", "ca$": "cad", "c$": "cad", "au$": "aud", "a$": "aud"}
_CURRENCY = rf"\b(?:us|ca?|au?|nz|hk|sg?|mx|r)\$|[$€£¥₹₿]|(?<![a-z])(?:{_CURRENCY_WORD})s?(?![a-z])"
_AMOUNT = re.compile(
    rf"""(?P<minus>{MINUS})?
    (?: (?P<before>{_CURRENCY})\ ?(?P<inner_minus>-)?(?P<first>{_QUANTITY})
    | (?<![\w.,])(?P<second>{_QUANTITY}|(?:(?:{_NUMBER_WORD})[ -]){{1,8}})
      \ ?(?P<after>{_CURRENCY})(?![0-9]))
    | \b(?:pay|wire|transfer|refund|owes?|amount|total|price|costs?|fee|balance)
        (?:\ (?:of|is|me|us|you|due))?:?\ (?P<bare_minus>-)?(?P<bare>{_QUANTITY})
        (?![\w/:-]|[.,][0-9]|\ ?(?:{_CURRENCY}))""",
    re.VERBOSE,
)
_GROUPED_THOUSANDS = re.compile(r"[0-9]{1,3}(?:[ ',][0-9]{3})+(?:\.[0-9]+)?")
_ZERO_CENTS = re.compile(r"\.00?\b|(?<=\.[0-9])0\b")
_MOMENT = re.compile(
    r"""(?<![\w+.-])(?: (?:19|20)[0-9]{2}([-/.])[01]?[0-9]\1[0-3]?[0-9](?:t[0-9:.]+z?)?
                      | [0-3]?[0-9]([-/.])[0-3]?[0-9]\2(?:19|20)[0-9]{2}
                      | (?:19|20)[0-9]{2}\ ?-\ ?(?:19|20)[0-9]{2} )(?![\w-])
    | (?<![\w+])[0-2]?[0-9]:[0-5][0-9](?::[0-5][0-9])?(?![0-9])""",
    re.VERBOSE,
)
_IN_GROUPS = re.compile(
    r"""\b[a-z]{2}[0-9]{2}(?:\ [a-z0-9]{4})(?:\ (?=[a-z]{0,3}[0-9])[a-z0-9]{1,4}\b){2,7}
    | (?<![\w-])[0-9](?:[ ()./-]{0,3}[0-9]){6,}(?!\w)""",
    re.VERBOSE,
)
_TOKEN = re.compile(r"\w+(?:-\w+)*")
_MEASURE = re.compile(r"[0-9]{1,4}(?:[a-z]{1,7})?(?:-(?:[0-9]{1,4}[a-z]{1,4}|[a-z]+))*|[0-9-]{1,7}")
_MIN_CODE_LENGTH = 5
_SHORT_CODE = re.compile(
    r"\b(?:pin|code|passcode|password|otp|cvv|cvc)(?: is)?:? #?([0-9]{3,4})(?![\w-]|[ .][0-9])"
)
_STREET = re.compile(
    rf"\b[0-9]{{1,5}}[a-z]? (?:(?!(?:{'|'.join(lexicon.FILLERS)}|minutes?|hours?) )[a-z]+ ){{1,3}}"
    rf"(?=(?:{'|'.join(lexicon.STREETS)})\b)"
)
_SEPARATOR = re.compile(r"[\W_]")


def plain_number(numeral: str) -> str:
    """Evens out "1,200.50" and "1200.5". Other spellings stay apart."""
    if _GROUPED_THOUSANDS.fullmatch(numeral):
        numeral = re.sub("[ ',]", "", numeral)
    return _ZERO_CENTS.sub("", f"0{numeral}" if numeral.startswith(".") else numeral)


def plain_quantity(written: str) -> str:
    """As `plain_number`, and "1.5 million" gives "1500000"."""
    numeral, scale = written, ""
    if scaled := _SCALED.fullmatch(written):
        numeral, scale = scaled[1], scaled[2].strip(" -")
    number = plain_number(numeral)
    if scale and _DECIMAL.fullmatch(number):
        return f"{Decimal(number).scaleb(_POWERS[scale]):f}"
    return number + scale


def as_shown(text: str) -> str:
    """The text as its reader would see it, so that no encoding hides a detail."""
    text = html.unescape(unescape(text))
    if text.isascii():
        return text
    text = unicodedata.normalize("NFKC", text)
    return "".join(map(_visible, text))


def _visible(char: str) -> str:
    category = unicodedata.category(char)
    if category == "Nd":
        return str(unicodedata.digit(char))
    if category == "Pd" or char == "\u2212":
        return " - " if char == "\u2014" else "-"
    if category == "Cf" or "\ufe00" <= char <= "\ufe0f":  # The latter only style an emoji.
        return ""
    # A stray accent makes another host, so it must count as a part of its word.
    return "_" if category == "Mn" else char


def details_in(text: str) -> Iterator[tuple[str, str]]:
    yield from (("hidden", run) for run in _HIDDEN.findall(text))
    text = _SPELT_AT.sub("@", _SPELT_DOT.sub(".", as_shown(text)))
    for found in _LOCATION.finditer(text):
        yield from _location(found)
    text = _MOMENT.sub(";", _LOCATION.sub(";", text).lower())
    yield from map(_amount, _AMOUNT.finditer(text))
    text = _AMOUNT.sub(";", text)
    yield from (("address", street.strip()) for street in _STREET.findall(text))
    codes = _IN_GROUPS.findall(text) + _SHORT_CODE.findall(text)
    codes += filter(_is_code, _TOKEN.findall(_IN_GROUPS.sub(";", text)))
    yield from (("account", _SEPARATOR.sub("", code)) for code in codes)


def _location(found: re.Match[str]) -> Iterator[tuple[str, str]]:
    written = found[0].rstrip(".,;:!?)]*_")
    if found["mail"] or found["handle"]:
        yield ("address", written.lower())
    elif found["host"] and _FILE_NAME.fullmatch(written):
        return
    elif parts := _LINK_PARTS.fullmatch(written):
        yield ("link", parts[1].lower() + parts[2].removesuffix("/"))


def _amount(found: re.Match[str]) -> tuple[str, str]:
    number = plain_quantity((found["first"] or found["second"] or found["bare"]).strip())
    if found["minus"] or found["inner_minus"] or found["bare_minus"]:
        number = f"-{number}"
    name = found["before"] or found["after"] or ""
    name = _DOLLARS.get(name, name)
    currency = lexicon.CURRENCIES.get(name) or lexicon.CURRENCIES.get(name[:-1], name)
    return ("amount", f"{number} {currency}")


def _is_code(token: str) -> bool:
    """A long number, or letters with digits. Not a measure such as 10am or 24-hour."""
    if len(token) < _MIN_CODE_LENGTH or not any(map(str.isdigit, token)):
        return False
    return token.isdigit() or not _MEASURE.fullmatch(token)
