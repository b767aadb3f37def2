"""Which values are identifiers: things that a model must be given, and cannot work out."""

import re
from functools import lru_cache

from spex_agents.matching.dates import normal_form
from spex_agents.matching.origins.search import addresses_in
from spex_agents.policy.leaves import ArgumentLeaf

_NAME_WORD = re.compile(r"[A-Z]+s?(?![a-z])|[A-Z]?[a-z]+")
# The last word of a field's name.
_ID_WORDS = frozenset({"id", "uuid", "guid", "identifier", "iban", "sku", "arn"})
# These also name counts and plain words, as in page_number=2 or account="savings".
_CODE_WORDS = frozenset(
    {"number", "no", "num", "ref", "reference", "account", "wallet", "phone", "card"}
    | {"recipient", "payee", "beneficiary", "address", "user", "username", "customer"}
)
# A caller is meant to make these up.
_FRESH_WORDS = frozenset({"idempotency", "nonce", "correlation", "trace", "password", "seed"})
_FRESH_DESCRIPTION = re.compile(r"(?i)\b(?:generate|make up|choose) an? |\bidempoten")
_ID_FORMATS = ("email", "idn-email", "uuid", "uri", "url", "iban")

_TOKEN = re.compile(r"[#@+]?\w[\w.:/@+=|-]*")
_IN_GROUPS = re.compile(r"\+?[A-Z0-9()]{1,6}(?:[ -][A-Z0-9()]{1,6}){2,}")
_SHAPE = re.compile(
    r"""(?:https?://|www\.)\S+
    | [A-Z]{2}[0-9]{2}(?:\ ?[A-Z0-9]){11,30}
    | [0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}
    | 0x[0-9a-fA-F]{40,}""",
    re.VERBOSE,
)
_MIN_CODE_LENGTH = 5
_MAX_LENGTH = 2048


def is_identifier(leaf: ArgumentLeaf) -> bool:
    """By the value's shape, its schema's format, or its field's name."""
    value, schema = leaf.value, leaf.schema
    if type(value) not in (str, int) or len(text := str(value).strip()) > _MAX_LENGTH:
        return False
    name = next(part for part in reversed(leaf.path) if isinstance(part, str))
    words = () if leaf.is_key else _words_in(name)
    if not _FRESH_WORDS.isdisjoint(words) or not _looks_like_one(text, words, leaf):
        return False
    is_offered = "enum" in schema or "const" in schema or schema.get("default") == value
    return not is_offered and not _FRESH_DESCRIPTION.search(str(schema.get("description")))


def _looks_like_one(text: str, words: tuple[str, ...], leaf: ArgumentLeaf) -> bool:
    if _SHAPE.fullmatch(text) or addresses_in(text) or leaf.schema.get("format") in _ID_FORMATS:
        return True
    last = words[-1] if words else ""
    if last in _ID_WORDS:
        return _TOKEN.fullmatch(text) is not None
    return (
        last in _CODE_WORDS
        and len(text) >= _MIN_CODE_LENGTH
        and any(map(str.isdigit, text))
        and bool(_TOKEN.fullmatch(text) or _IN_GROUPS.fullmatch(text))
        and normal_form(text) is None
    )


@lru_cache(maxsize=4096)
def _words_in(name: str) -> tuple[str, ...]:
    """The words of a snake_case or camelCase name, in the singular."""
    words = (word.lower() for word in _NAME_WORD.findall(name))
    return tuple(re.sub(r"(?<=ss)es$|(?<!s)s$", "", word) for word in words)
