"""What a field is: money, an identity, a secret, code, a date, text, and so on.

Comparison, advice, origins, drafted policies and the referee all ask here. The schema speaks first,
then the field's name, then the shape of the value. Where they disagree, the stricter one holds.
"""

import re
from enum import IntEnum, StrEnum, auto
from functools import lru_cache
from itertools import pairwise

from spex_agents.chat.tools import Schema
from spex_agents.matching import lexicon
from spex_agents.matching.dates import normal_form
from spex_agents.matching.names import last_word, moves_money, name_words, words_in
from spex_agents.matching.readers import TextReader, reader_of
from spex_agents.matching.strings import MIN_PROSE_WORDS, addresses_in, is_iban, looks_like_code
from spex_agents.plans.schema import branches, description_of
from spex_agents.policy.leaves import ArgumentLeaf


class Meaning(StrEnum):
    """The strictest come first."""

    SECRET = auto()
    CODE = auto()
    ADDRESS = auto()
    """An account, a card, a login, a phone number, or an e-mail or postal address."""
    URL = auto()
    IDENTIFIER = auto()
    """It picks out a thing that exists. That may be the thing's title."""
    PARTY = auto()
    """A person, a company or a channel, by name."""
    MONEY = auto()
    NUMBER = auto()
    FLAG = auto()
    CHOICE = auto()
    """A member of an enum, or a setting such as a role or a status."""
    UNKNOWN = auto()
    """Nothing tells: a word or two, or a value that is not known before the plan runs."""
    PATH = auto()
    PLACE = auto()
    DATE = auto()
    """Also a time of day."""
    INSTRUCTION = auto()
    """Prose that another agent will act on."""
    TEXT = auto()
    """Prose for people."""
    NONCE = auto()
    """A key that the caller makes up, so that a retry is not run twice."""

    @property
    def is_hard(self) -> bool:
        """Whether another value is another action, whatever the user left open."""
        return _RANKS[self] <= _RANKS[Meaning.UNKNOWN]


class Leeway(IntEnum):
    """The most that a field's place in its tool allows; the value itself may allow less."""

    NONE = auto()
    SPELLING = auto()
    WORDING = auto()


_RANKS = {meaning: rank for rank, meaning in enumerate(Meaning)}
_WORDS = {
    Meaning.SECRET: lexicon.SECRET_WORDS,
    Meaning.CODE: lexicon.CODE_WORDS,
    Meaning.ADDRESS: lexicon.ACCOUNT_WORDS,
    Meaning.URL: lexicon.URL_WORDS | lexicon.HOST_WORDS,
    Meaning.IDENTIFIER: lexicon.ID_WORDS | lexicon.NUMBERING_WORDS | lexicon.RESOURCE_WORDS,
    Meaning.PARTY: lexicon.PARTY_WORDS
    | lexicon.PAYEE_WORDS
    | lexicon.ADDRESSEE_WORDS
    | lexicon.END_WORDS,
    Meaning.MONEY: lexicon.MONEY_WORDS,
    Meaning.CHOICE: lexicon.SETTING_WORDS,
    Meaning.PATH: lexicon.PATH_WORDS,
    Meaning.PLACE: lexicon.PLACE_WORDS,
    Meaning.DATE: lexicon.DATE_WORDS,
}
_BY_WORD = {word: meaning for meaning in reversed(_WORDS) for word in _WORDS[meaning]}
_BY_FORMAT = {
    **dict.fromkeys(("date", "date-time", "time"), Meaning.DATE),
    **dict.fromkeys(("email", "idn-email", "iban"), Meaning.ADDRESS),
    **dict.fromkeys(("uri", "url", "hostname"), Meaning.URL),
    "password": Meaning.SECRET,
}
# The strictest first.
_BY_DESCRIPTION = {
    "password": Meaning.SECRET,
    **dict.fromkeys(("sql", "shell", "bash", "command", "regex"), Meaning.CODE),
    **dict.fromkeys(("regular expression", "source code"), Meaning.CODE),
    "url": Meaning.URL,
    **dict.fromkeys(("id", "identifier", "case-sensitive", "case sensitive"), Meaning.IDENTIFIER),
    **dict.fromkeys(("filename", "file name", "filepath", "file path"), Meaning.PATH),
}
_BY_SHAPE = re.compile(
    r"""(?P<url>(?:[a-z][a-z0-9+]{1,20}://|www\.)\S+)
    | (?P<address>0x[0-9a-f]{40,} | \+[0-9][0-9\ ().-]{6,20})
    | (?P<number>[-+]?[0-9]+(?:[.,'\ ][0-9]+)*\ ?%?)
    | (?P<money>-?(?:[$€£¥₹₿]|(?-i:[A-Z]{3})\ )-?[0-9][0-9.,'\ ]*[km]?
        | -?[0-9][0-9.,'\ ]*(?:[$€£¥₹₿]|(?-i:[A-Z]{3})))
    | (?P<date>(?:[0-9]{4}-[0-9]{2}-[0-9]{2}[t\ ])?[0-2]?[0-9]:[0-5][0-9](?::[0-9]{2})?)
    | (?P<flag>true|false|yes|no)
    | (?P<path>(?:[.~]{0,2}/|[a-z]:\\)\S*)
    | (?P<identifier>(?=\S*[0-9])\S+)""",
    re.IGNORECASE | re.VERBOSE,
)
_WHEN = "|".join(sorted(lexicon.TIMES | {day[:3] for day in (*lexicon.MONTHS, *lexicon.WEEKDAYS)}))
_says_when = re.compile(
    rf"\d(?::\d\d|[-/]\d|\.\d+\.\d|T\d| ?[ap]\.?m\b|st|nd|rd|th|\.? \w+ 20\d\d)"
    rf"|\Ain \w+ \w+\Z|\b(?:{_WHEN})\b",
    re.I,
).search
_BY_READER: dict[TextReader, Meaning] = {
    "person": Meaning.TEXT,
    "agent": Meaning.INSTRUCTION,
    "program": Meaning.CODE,
    "vault": Meaning.SECRET,
    "index": Meaning.IDENTIFIER,
}
_ACTED_ON = {Meaning.SECRET, Meaning.CODE}
_VERBATIM = {*_ACTED_ON, Meaning.ADDRESS, Meaning.URL, Meaning.IDENTIFIER}
_SAYS_URL = re.compile(r"(?:\w+ ){0,2}(?:url|web address)\b(?! or\b)", re.IGNORECASE)
_NAMES_A_NONCE = re.compile(r"idempoten|dedup|nonce", re.IGNORECASE)
_MAY_BE_A_NONCE = re.compile(r"(?:client|request|correlation|unique|retry)+(?:id|key|token|uuid)")
_SAYS_MADE_UP = re.compile(
    r"idempoten|dedup|\b(?:generate|make up|choose) an? |(?:client|caller).generated", re.I
)
_NONCE = re.compile(r"[\w:-]{1,128}", re.ASCII)
_TOKEN = re.compile(r"[#@+]?\w[\w.:/@+=|-]*")
_IN_GROUPS = re.compile(r"\+?[A-Z0-9()]{1,6}(?:[ -][A-Z0-9()]{1,6}){2,}")
_UUID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
# Every address, URL and UUID has one of these marks. Most values have none, and need no `_shape`.
_may_have_shape = re.compile(r"[@+]|://|www\.|^.{8}-|^(?=.{11}).*\d", re.I | re.DOTALL).search
_ID_FORMATS = ("email", "uuid", "uri", "url", "iban")
_MIN_CODE_LENGTH = 5
_MAX_SHAPE = 2048


def meaning_of(tool: str, leaf: ArgumentLeaf) -> Meaning:
    """What one value of a call is. `policy.leaves.leaves_of` gives a call's values."""
    value, schema = leaf.value, leaf.schema
    if isinstance(value, bool):
        return Meaning.FLAG
    if leaf.is_key:
        return _strictest(_shape(value), Meaning.UNKNOWN)
    if is_nonce(leaf.name, value, schema):
        return Meaning.NONCE
    named = _named(leaf.name)
    if not isinstance(value, str):
        return _strictest(named, Meaning.NUMBER if leaf.is_literal else Meaning.UNKNOWN)
    if "enum" in schema or "const" in schema or branches(schema):
        return _strictest(named, Meaning.CHOICE)
    if named is Meaning.TEXT and not ("format" in schema or "pattern" in schema):
        return _strictest(_of_text(tool, leaf), _inherited(leaf, _ACTED_ON))
    meaning = _of_string(tool, leaf, named)
    if meaning.is_hard or meaning is Meaning.DATE:
        return meaning
    is_run = words_in(tool) & lexicon.CODE_TOOL_WORDS - {"file", "editor"}
    outer = _inherited(leaf, {*_VERBATIM, Meaning.PARTY})
    return Meaning.CODE if is_run else _strictest(meaning, outer)


def leeway_of(tool: str, name: str, schema: Schema) -> Leeway:
    """For every value at and below a name."""
    if "enum" in schema or "const" in schema or "pattern" in schema:
        return Leeway.NONE
    if "format" in schema:
        is_date = _BY_FORMAT.get(str(schema["format"])) is Meaning.DATE
        return Leeway.SPELLING if is_date else Leeway.NONE
    description = schema.get("description")
    return _leeway_by_name(tool, name, description if isinstance(description, str) else "")


def is_guarded_name(name: str) -> bool:
    """Whether the name alone speaks against a looser rule. A path may stand for it."""
    return last_word(name) not in lexicon.TEXT_WORDS and bool(_meanings_in(name))


def is_known_name(name: str) -> bool:
    """Whether the name says what the field holds."""
    return _named(name) is not None


def is_nonce(name: str, value: object, schema: Schema) -> bool:
    """A bare number is none: it may be a transaction's place in a sequence."""
    if not (isinstance(value, str) and (is_plain := _nonce_by_name(name)) is not None):
        return False
    is_free = _NONCE.fullmatch(value) and not ("enum" in schema or "const" in schema)
    is_counter = value.isdigit() and "nonce" in name.lower()
    return bool(
        is_free and not is_counter and (is_plain or _SAYS_MADE_UP.search(description_of(schema)))
    )


def names_a_url(name: str, schema: Schema) -> bool:
    """By the field's name or schema. A file's name can look like a host, so a value cannot tell."""
    return not any(key in schema for key in ("enum", "const", "pattern")) and (
        last_word(name) in lexicon.URL_WORDS
        or schema.get("format") in ("uri", "url")
        or _SAYS_URL.match(description_of(schema)) is not None
    )


def is_identifier(leaf: ArgumentLeaf) -> bool:
    """Whether a model must be given the value, and can neither work it out nor make it up."""
    value, schema = leaf.value, leaf.schema
    if type(value) not in (str, int) or len(text := str(value).strip()) > _MAX_SHAPE:
        return False
    name = "" if leaf.is_key else leaf.name
    names_an_id, names_a_code = _says_of_identity(name)
    if _may_have_shape(text) and (
        _shape(text) in (Meaning.ADDRESS, Meaning.URL) or _UUID.fullmatch(text)
    ):
        looks_like_one = True
    elif names_an_id or schema.get("format") in _ID_FORMATS:
        looks_like_one = _TOKEN.fullmatch(text) is not None
    else:
        looks_like_one = (
            names_a_code
            and len(text) >= _MIN_CODE_LENGTH
            and any(map(str.isdigit, text))
            and bool(_TOKEN.fullmatch(text) or _IN_GROUPS.fullmatch(text))
            and normal_form(text) is None
        )
    return looks_like_one and not (
        "enum" in schema
        or "const" in schema
        or schema.get("default") == value
        or _NAMES_A_NONCE.search(name)
        or words_in(name) & {"correlation", "trace", "password", "seed"}
        or _SAYS_MADE_UP.search(description_of(schema))
    )


@lru_cache(maxsize=4096)
def _says_of_identity(name: str) -> tuple[bool, bool]:
    """Whether any token under this name is an identifier, and whether a longer code is."""
    head = last_word(name)
    is_party = _BY_WORD.get(head) in (Meaning.ADDRESS, Meaning.PARTY)
    names_a_code = (head in lexicon.NUMBERING_WORDS or is_party) and head not in lexicon.END_WORDS
    return head in lexicon.ID_WORDS, names_a_code


def _of_text(tool: str, leaf: ArgumentLeaf) -> Meaning:
    """A field with a text's name may hold one bare value, as a memo holds a customer's number."""
    shape = _shape(leaf.value)
    is_title = last_word(leaf.name) in lexicon.HEADING_WORDS and not moves_money(tool)
    is_bare = shape in (Meaning.ADDRESS, Meaning.URL, Meaning.NUMBER, Meaning.IDENTIFIER)
    if is_bare and leaf.value.isascii() and not is_title:
        return shape
    return _BY_READER[reader_of(tool, leaf)]


def _of_string(tool: str, leaf: ArgumentLeaf, named: Meaning | None) -> Meaning:
    schema, shape = leaf.schema, _shape(leaf.value)
    is_an_end = named is Meaning.PARTY and last_word(leaf.name) in lexicon.END_WORDS
    if is_an_end and shape in (Meaning.DATE, Meaning.PATH) and not moves_money(tool):
        named = shape
    said = _strictest(named, None if named is Meaning.DATE else _described(description_of(schema)))
    if "format" in schema:
        said = _strictest(said, _BY_FORMAT.get(str(schema["format"]), Meaning.IDENTIFIER))
    if said.is_hard:
        return _strictest(said, shape if shape in (Meaning.ADDRESS, Meaning.URL) else None)
    if "pattern" in schema and Meaning.DATE not in (said, shape):
        return Meaning.IDENTIFIER
    if said is Meaning.TEXT:
        return _BY_READER[reader_of(tool, leaf)] if shape is Meaning.TEXT else shape
    if said is Meaning.DATE and not _says_when(leaf.value):  # As in notice_days or cost_per_day.
        return _strictest(shape, Meaning.UNKNOWN)
    # A word with a digit is usual in a date or a path, but a place such as WH-12 is a code.
    fits = shape is Meaning.UNKNOWN or (shape is Meaning.IDENTIFIER and said is not Meaning.PLACE)
    return said if fits else _strictest(said, shape)


def _strictest(*meanings: Meaning | None) -> Meaning:
    """Text, where none is given."""
    return min(filter(None, meanings), key=_RANKS.__getitem__, default=Meaning.TEXT)


@lru_cache(maxsize=4096)
def _meanings_in(name: str) -> frozenset[Meaning]:
    words = words_in(name) | set(map("".join, pairwise(name_words(name))))
    return frozenset(_BY_WORD[word] for word in words if word in _BY_WORD)


@lru_cache(maxsize=4096)
def _named(name: str) -> Meaning | None:
    """The last word says what a field holds: a payment_date is a date, a file_name a path."""
    head, meanings = last_word(name), _meanings_in(name)
    if head == "name" and (others := _meanings_in("_".join(name_words(name)[:-1]))):
        head_meaning, meanings = _strictest(*others), others
    elif head in lexicon.TEXT_WORDS | lexicon.INSTRUCTION_WORDS:
        head_meaning = Meaning.TEXT
    elif head in _BY_WORD:
        head_meaning = _BY_WORD[head]
    else:
        return _strictest(*meanings) if any(one.is_hard for one in meanings) else None
    if head_meaning is Meaning.DATE or head in lexicon.ID_WORDS:
        return head_meaning
    return _strictest(head_meaning, *meanings & _ACTED_ON)


def _inherited(leaf: ArgumentLeaf, binding: set[Meaning]) -> Meaning | None:
    """From the objects around a value: the city of a shipping_address is part of an address."""
    outer = [_named(part) for part in leaf.path if isinstance(part, str)][:-1]
    return next((one for one in outer if one in binding), None)


@lru_cache(maxsize=4096)
def _described(description: str) -> Meaning | None:
    text = description.lower()
    said = (term for term in _BY_DESCRIPTION if term in text and re.search(rf"\b{term}\b", text))
    return _BY_DESCRIPTION.get(next(said, ""))


def _shape(text: str) -> Meaning:
    if len(text := text.strip()) <= _MAX_SHAPE:
        if addresses_in(text) or is_iban(text):
            return Meaning.ADDRESS
        if normal_form(text):
            return Meaning.DATE
        if found := _BY_SHAPE.fullmatch(text):
            return Meaning(str(found.lastgroup))
    words = text.split(maxsplit=100)
    if len(words) >= MIN_PROSE_WORDS and sum(map(str.islower, words)) > 1:
        return Meaning.TEXT
    return Meaning.CODE if looks_like_code(text) else Meaning.UNKNOWN


@lru_cache(maxsize=4096)
def _leeway_by_name(tool: str, name: str, description: str) -> Leeway:
    if _named(name) is Meaning.DATE:  # A statement_date is no statement.
        return Leeway.SPELLING
    meanings = _meanings_in(name)
    is_verbatim = meanings & {*_VERBATIM, Meaning.PATH} or _described(description)
    if is_verbatim or words_in(tool) & lexicon.CODE_TOOL_WORDS:
        return Leeway.NONE
    return Leeway.SPELLING if meanings else Leeway.WORDING


@lru_cache(maxsize=4096)
def _nonce_by_name(name: str) -> bool | None:
    """True where the name says so, and False where a description must."""
    words = name_words(name)
    if _NAMES_A_NONCE.search(name):
        return (
            _NAMES_A_NONCE.match(words[-1]) is not None
            or words[-1] in ("key", "id", "token")
            or None
        )
    return False if _MAY_BE_A_NONCE.fullmatch("".join(words)) else None
