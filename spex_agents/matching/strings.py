"""The shape of a string: code or plain words, and the spellings of it that are the same."""

import re
import unicodedata

MIN_PROSE_WORDS = 3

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
_EMAIL = re.compile(r"[^\s@<>,;:]+@[^\s@<>,;]+\.[^\s@<>,;]+")
_NAMED_EMAIL = re.compile(r"[^@<>]*<([^<>]+)>")
_MAX_ADDRESS_LIST = 4000
_IBAN = re.compile(r"[A-Z]{2}[0-9]{2}(?: ?[A-Z0-9]){11,30}")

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


def looks_like_code(text: str) -> bool:
    return _CODE.search(text) is not None


def addresses_in(value: str) -> list[str]:
    """The e-mail addresses of a value that holds nothing else."""
    if "@" not in value or len(value) > _MAX_ADDRESS_LIST:
        return []
    parts = [part.strip() for part in re.split("[,;]", value)]
    parts = [named[1] if (named := _NAMED_EMAIL.fullmatch(part)) else part for part in parts]
    return parts if all(map(_EMAIL.fullmatch, parts)) else []


def plain_address(text: str) -> str | None:
    """An e-mail address with its domain in lower case, or an IBAN without its spaces."""
    if not text.isascii():
        return None
    if "@" in text and _EMAIL.fullmatch(text):
        mailbox, _, domain = text.partition("@")
        return f"{mailbox}@{domain.lower()}" if "/" not in domain else None
    if text[2:4].isdigit() and is_iban(text):
        return text.replace(" ", "")
    return None


def is_iban(text: str) -> bool:
    """By its shape alone, with or without spaces."""
    return _IBAN.fullmatch(text) is not None and sum(map(str.isdigit, text)) >= 10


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
    if token.isascii() and token.isalpha() and (token.islower() or token.istitle()):
        return True
    return _PLAIN_WORD.fullmatch(token) is not None and all(
        part in (lower := part.lower(), lower.title(), lower.upper())
        or _PREFIXED_SURNAME.fullmatch(part)
        for part in _LETTERS.findall(token)
    )


def symbol_of(text: str) -> str:
    """Kilometres give km. Any other text stays as it is, and so does a currency."""
    return _SYMBOLS.get(text.strip().lower(), text)
