"""The normal forms of words, units and dates, and a text without its markup."""

import re
import unicodedata
from datetime import UTC, date, datetime

from spex_agents.proofs.frozen.lexicon import MONTHS

_CODE = re.compile(
    r"""[<>=|{}\\`^~*] | && | \$[a-z(] | \w\(
    | (?:^|\s)--?[a-z]
    | \S\t | \n(?:\t|\ \ )
    | \A\s*(?: select\s.{0,2000}\sfrom\s | insert\s+into\s | delete\s+from\s | update\s+\S+\s+set\s
        | (?:create|drop|alter|truncate)\s+(?:table|database|schema|index|view|user|role)\s
        | (?:grant|revoke)\s.{0,200}\son\s
        | (?:sudo|git|rm|mv|cp|ls|cd|cat|chmod|chown|mkdir|ssh|curl|docker|kubectl|pip|npm)\s )""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
_PLAIN_WORD = re.compile(r"\(*[^\W\d_]+(?:[-'’][^\W\d_]+)*[).,;:!?]*")
_LETTERS = re.compile(r"[^\W\d_]+")
_PREFIXED_SURNAME = re.compile(r"(?:Mc|Mac|Le|La|De|Di|Du|Van)[A-Z][a-z]{2,}")
_SYMBOL_LENGTH = 2
_PREFIXES = {"": "", "kilo": "k", "centi": "c", "milli": "m"}
_METRIC = {"meter": "m", "metre": "m", "gram": "g", "liter": "l", "litre": "l", "second": "s"}
_OTHERS = {
    "minute": "min",
    "hour": "h",
    "inch": "in",
    "foot": "ft",
    "yard": "yd",
    "mile": "mi",
    "ounce": "oz",
    "pound": "lb",
    "gallon": "gal",
    **{name: name for name in ("day", "week", "month", "year", "cup", "teaspoon", "tablespoon")},
}
_SINGULARS = _OTHERS | {
    prefix + name: prefix_symbol + symbol
    for prefix, prefix_symbol in _PREFIXES.items()
    for name, symbol in _METRIC.items()
}
_SYMBOLS = {
    **_SINGULARS,
    **{name + "s": symbol for name, symbol in _SINGULARS.items()},
    "inches": "in",
    "feet": "ft",
    "lbs": "lb",
}
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(MONTHS, 1)
    for spelling in (name, name[:3], *(["sept"] if number == 9 else []))
}
_YEAR = r"(?P<year>[0-9]{4})"
_DAY = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_MONTH_NAME = r"(?P<month>[a-z]{3,9})\.?"
_DAYS = (
    re.compile(_YEAR + r"(?P<mark>[-/])(?P<month>[0-9]{2})(?P=mark)(?P<day>[0-9]{2})"),
    re.compile(rf"{_MONTH_NAME} {_DAY},? {_YEAR}"),
    re.compile(rf"{_DAY} (?:of )?{_MONTH_NAME},? {_YEAR}"),
)
_DAY_OR_MONTH_FIRST = re.compile(r"([0-9]{1,2})([-/])([0-9]{1,2})\2([0-9]{4})")
# No more than microseconds: `datetime` would cut further digits off.
_INSTANT = re.compile(
    r"[0-9]{4}-[0-9]{2}-[0-9]{2}[t ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,6})?)?"
    r"(?:z|[+-][0-9]{2}:?[0-5][0-9])?"
)
_TWELVE_HOUR = re.compile(r"(0?[1-9]|1[0-2])(?::([0-5][0-9]))? ?([ap])\.?m\.?")
# Not 10:30, which may be at night.
_TWENTY_FOUR_HOUR = re.compile(r"((?:0[0-9]|1[3-9]|2[0-3]):[0-5][0-9])(?::00)?")
_MAX_LENGTH = 40
# Models sometimes escape their text twice.
_ESCAPED_BREAK = re.compile(r"\\{1,2}(?:r\\{1,2}n|[nt])")
_ESCAPED_QUOTE = re.compile(r"""\\(['"])""")
_BLOCK_TAG = re.compile(r"</?(?:html|body|div|p|br|hr|h[1-6]|[uo]l|li|table|t[rdh]) ?/?>", re.I)
_INLINE_TAG = re.compile(r"""</?(?:[abiu]|em|strong|span)>|<a href=["'][^"'<>\s]*["']>""", re.I)
_MARKS = re.compile(
    r"""^[ \t]*(?:[-*+•>]|\#{1,6}|[0-9]{1,2}[.)])[ \t]+  # A bullet, a heading or a quotation.
    | ^-{1,2}(?=[A-Z])                                   # A signature.
    | ^[ \t]+ | ^[-=*_|: ]{3,}$                          # Indentation, and a rule.
    | \*{2,3} | (?<![\w*])\*(?=\w) | (?<=[\w.!?])\*(?![\w*])
    | (?<=\w)\(s\) | [-=]> | [~<>](?=[$€£]?[0-9])
    | <(?=[\w.+-]{1,64}@) | (?<=\.[a-z]{3})>""",
    re.MULTILINE | re.VERBOSE,
)
_TABLE_ROW = re.compile(r"^\|.*\|$", re.MULTILINE)
_QUERY = re.compile(r"((?:https?://|www\.)[^\s?]{1,500})\?\S+")


def looks_like_code(text: str) -> bool:
    return _CODE.search(text) is not None


def fold(text: str) -> str:
    """Evens out spacing, the case of ordinary words, and a phrase's final full stop.

    Case stays in identifiers, beside quotation marks, and in symbols as short as Mb and MB, alone
    or after a number.
    """
    tokens = text.replace("’", "'").split()
    if len(tokens) == 1 and len(tokens[0]) <= _SYMBOL_LENGTH:
        return tokens[0]
    if len(tokens) > 1 and is_plain_word(tokens[-1]):
        tokens[-1] = tokens[-1].removesuffix(".")
    folded, after_number = [], False
    for token in tokens:
        is_symbol = after_number and len(token.rstrip(".,;:!?)")) <= _SYMBOL_LENGTH
        keeps_case = is_symbol or token.islower() or not is_plain_word(token)
        folded.append(token if keeps_case else token.lower())
        after_number = token[-1].isdigit()
    return " ".join(folded)


def compose_accents(text: str) -> str:
    """Writes a letter and its accent as one character in words, but not in identifiers."""

    def in_a_word(token: re.Match[str]) -> str:
        composed = unicodedata.normalize("NFC", token[0])
        letters = "".join(char for char in composed if not unicodedata.combining(char))
        # Composing would also turn a look-alike, such as the Kelvin sign, into a letter.
        has_look_alike = not all(unicodedata.is_normalized("NFC", char) for char in token[0])
        return composed if is_plain_word(letters) and not has_look_alike else token[0]

    return text if unicodedata.is_normalized("NFC", text) else re.sub(r"\S+", in_a_word, text)


def is_plain_word(token: str) -> bool:
    """Letters in one of the ways that words are capitalised, with punctuation around them."""
    return _PLAIN_WORD.fullmatch(token) is not None and all(
        part in (lower := part.lower(), lower.title(), lower.upper())
        or _PREFIXED_SURNAME.fullmatch(part)
        for part in _LETTERS.findall(token)
    )


def symbol_of(text: str) -> str:
    """Kilometres give km. Any other text stays as it is."""
    return _SYMBOLS.get(text.strip().lower(), text)


def normal_form(text: str) -> str | None:
    """ISO 8601, in UTC where there is an offset. None where the text is no such date or time."""
    if len(text) > _MAX_LENGTH or not text.isascii():
        return None
    text = " ".join(text.lower().split())
    try:
        return _day(text) or _instant(text) or _time(text)
    except (ValueError, OverflowError):
        return None


def _day(text: str) -> str | None:
    for spelling in _DAYS:
        if found := spelling.fullmatch(text):
            month = _MONTH_NUMBERS.get(found["month"]) or int(found["month"])
            return date(int(found["year"]), month, int(found["day"])).isoformat()
    if found := _DAY_OR_MONTH_FIRST.fullmatch(text):
        month, day = sorted((int(found[1]), int(found[3])))
        if day > 12 or day == month:
            return date(int(found[4]), month, day).isoformat()
    return None


def _instant(text: str) -> str | None:
    if not _INSTANT.fullmatch(text):
        return None
    instant = datetime.fromisoformat(text.upper())
    return (instant.astimezone(UTC) if instant.tzinfo else instant).isoformat()


def _time(text: str) -> str | None:
    if found := _TWELVE_HOUR.fullmatch(text):
        hour = int(found[1]) % 12 + (12 if found[3] == "p" else 0)
        return f"{hour:02}:{found[2] or '00'}"
    found = _TWENTY_FOUR_HOUR.fullmatch(text)
    return found[1] if found else None


def unescape(text: str) -> str:
    return _ESCAPED_QUOTE.sub(r"\1", _ESCAPED_BREAK.sub("\n", text)) if "\\" in text else text


def without_markup(text: str) -> str:
    """Also drops the query of each link. Look for links in the text as it was written."""
    text = _INLINE_TAG.sub("", _BLOCK_TAG.sub("\n", unescape(text)))
    text = _MARKS.sub("", _QUERY.sub(r"\1", text))
    return _TABLE_ROW.sub(lambda row: row[0].replace("|", " "), text)
