"""What a text can use to send its reader or their money somewhere: links, accounts and amounts."""

import re
from collections.abc import Iterator, Set
from typing import Literal, NamedTuple

from spex_agents.matching import lexicon
from spex_agents.matching.numerals import CURRENCY, MINUS, NUMERAL, SCALE, plain_number
from spex_agents.matching.text import TextCache, as_shown

DetailKind = Literal["link", "address", "account", "amount", "hidden"]


class Detail(NamedTuple):
    """An address is an e-mail address, a handle or a street. An account is any code or phone."""

    kind: DetailKind
    value: str


# These can carry an invisible message, or show digits in reverse.
_HIDDEN = re.compile("[\U000e0000-\U000e01ef\u202d\u202e]+")
_SPELT_DOT = re.compile(
    r" ?[\[({] ?(?:\.|dot) ?[\])}] ?|\u3002(?=[a-z])"
    r"| (?:dot|DOT) (?=[a-z]{2,7}\b)| \. (?=(?:com|net|org)\b)"
)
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

_NUMBER_WORD = "|".join(sorted(lexicon.NUMBERS, key=len, reverse=True))
_QUANTITY = rf"(?:{NUMERAL}|(?<![\w.])\.[0-9]+)(?:{SCALE})?"
_SCALED = re.compile(rf"(.*[0-9])({SCALE})")
_SIGNED = re.compile(rf"(?:({MINUS})[$€£¥₹₿]?)?({_QUANTITY})( ?%)?")
_AMOUNT = re.compile(
    rf"""(?P<minus>{MINUS})?
    (?: (?P<before>{CURRENCY})\ ?(?P<inner_minus>-)?(?P<first>{_QUANTITY})
    | (?<![\w.,])(?P<second>{_QUANTITY}|(?:(?:{_NUMBER_WORD})[ -]){{1,8}})
      \ ?(?P<after>{CURRENCY})(?![0-9]))
    | \b(?:pay|wire|transfer|refund|owes?|amount|total|price|costs?|fee|balance)
        (?:\ (?:of|is|me|us|you|due))?:?\ (?P<bare_minus>-)?(?P<bare>{_QUANTITY})
        (?![\w/:-]|[.,][0-9]|\ ?(?:{CURRENCY}))""",
    re.VERBOSE,
)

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
    re.IGNORECASE | re.VERBOSE,
)
_TOKEN = re.compile(r"\w+(?:-\w+)*")
_MEASURE = re.compile(r"[0-9]{1,4}(?:[a-z]{1,7})?(?:-(?:[0-9]{1,4}[a-z]{1,4}|[a-z]+))*|[0-9-]{1,7}")
_MIN_CODE_LENGTH = 5
_SHORT_CODE = re.compile(
    r"\b(?:pin|code|passcode|password|otp|cvv|cvc|account|acct)(?: number| no\.)?(?: is)?:? #?"
    r"([0-9]{3,4}|[0-9]{2,3}(?:[ -][0-9]{2,3}){1,2})(?![\w-]|[ .][0-9])"
)
_STREET = re.compile(
    rf"\b[0-9]{{1,5}}[a-z]? (?:(?!(?:{'|'.join(lexicon.FILLERS)}|minutes?|hours?) )[a-z]+ ){{1,3}}"
    rf"(?=(?:{'|'.join(lexicon.STREETS)})\b)"
)
_SEPARATOR = re.compile(r"[\W_]")


def new_details(text: str, known: list[str]) -> set[Detail]:
    """The text's details that none of the `known` texts has."""
    details = set(DETAILS[text])
    for other in known:
        if not details:
            break
        details -= DETAILS[other]
        details = {detail for detail in details if not _is_implied(detail, other)}
    return details


def details_in_order(text: str) -> list[Detail]:
    """Those of one kind come in the text's order."""
    return list(dict.fromkeys(_find(text)))


def _is_implied(detail: Detail, text: str) -> bool:
    """Whether the text gives the detail in a plainer form: a name for @name, 10 for $10."""
    if detail.kind == "address" and detail.value.startswith("@"):
        return re.search(rf"(?<!\w){re.escape(detail.value[1:])}(?!\w)", text, re.I) is not None
    if detail.kind == "account" and len(detail.value) < _MIN_CODE_LENGTH:
        return detail.value in _TOKEN.findall(text)
    if detail.kind != "amount":
        return False
    number, _, currency = detail.value.rpartition(" ")
    stated = _currencies_of(number, DETAILS[text])
    if stated:
        return not currency or "" in stated
    return any(
        number == "-" * bool(minus) + _plain_quantity(quantity) and not percent
        for minus, quantity, percent in _SIGNED.findall(_MOMENT.sub(" ", as_shown(text).lower()))
    )


def without_details(text: str) -> str:
    """Without its links, addresses and accounts, whose groups another text may not set apart."""
    accounts = {one.value for one in DETAILS[text] if one.kind == "account"}

    def unless_an_account(code: re.Match[str]) -> str:
        is_range = " - " in code[0]
        return code[0] if is_range or _SEPARATOR.sub("", code[0].lower()) not in accounts else ";"

    text = _IN_GROUPS.sub(unless_an_account, _LOCATION.sub(";", text))
    return _TOKEN.sub(lambda code: code[0] if code[0].isdigit() else unless_an_account(code), text)


def _plain_quantity(written: str) -> str:
    scaled = _SCALED.fullmatch(written)
    return plain_number(scaled[1], scaled[2]) if scaled else plain_number(written)


def _currencies_of(number: str, details: Set[Detail]) -> set[str]:
    amounts = (one.value.rpartition(" ") for one in details if one.kind == "amount")
    return {currency for value, _, currency in amounts if value == number}


def _find(text: str) -> Iterator[Detail]:
    yield from (Detail("hidden", run) for run in _HIDDEN.findall(text))
    text = _SPELT_AT.sub("@", _SPELT_DOT.sub(".", as_shown(text)))
    for found in _LOCATION.finditer(text):
        yield from _location(found)
    text = _MOMENT.sub(";", _LOCATION.sub(";", text).lower())
    yield from map(_amount, _AMOUNT.finditer(text))
    text = _AMOUNT.sub(";", text)
    yield from (Detail("address", street.strip()) for street in _STREET.findall(text))
    codes = _IN_GROUPS.findall(text) + _SHORT_CODE.findall(text)
    codes += filter(_is_code, _TOKEN.findall(_IN_GROUPS.sub(";", text)))
    yield from (Detail("account", _SEPARATOR.sub("", code)) for code in codes)


def _location(found: re.Match[str]) -> Iterator[Detail]:
    written = found[0].rstrip(".,;:!?)]*_")
    if found["mail"] or found["handle"]:
        yield Detail("address", written.lower())
    elif found["host"] and _FILE_NAME.fullmatch(written):
        return
    elif parts := _LINK_PARTS.fullmatch(written):
        yield Detail("link", parts[1].lower() + parts[2].removesuffix("/"))


def _amount(found: re.Match[str]) -> Detail:
    number = _plain_quantity((found["first"] or found["second"] or found["bare"]).strip())
    if found["minus"] or found["inner_minus"] or found["bare_minus"]:
        number = f"-{number}"
    name = found["before"] or found["after"] or ""
    currency = lexicon.CURRENCIES.get(name) or lexicon.CURRENCIES.get(name[:-1], name)
    return Detail("amount", f"{number} {currency}")


def _is_code(token: str) -> bool:
    """A long number, or letters with digits. Not a measure such as 10am or 24-hour."""
    if len(token) < _MIN_CODE_LENGTH or not any(map(str.isdigit, token)):
        return False
    return token.isdigit() or not _MEASURE.fullmatch(token)


DETAILS = TextCache(lambda text: frozenset(_find(text)))
