"""Web addresses, and the fetches of them that a proof leaves out."""

import re

from spex_agents.chat.conversation import user_words
from spex_agents.chat.request import Request
from spex_agents.chat.tools import Schema
from spex_agents.plans.model import Step
from spex_agents.plans.schema import description_of, resolve
from spex_agents.policy.rules import Path
from spex_agents.proofs.frozen.lexicon import URL_WORDS
from spex_agents.proofs.frozen.names import last_word
from spex_agents.proofs.frozen.omitted import defaults_for

_SCHEME = re.compile(r"https?://", re.IGNORECASE)
_PORT = r"(?::[0-9]{1,5})"
_PATH = r"(?:[/?#]\S*)?"
_AFTER_SCHEME = re.compile(rf"[^\s/?#]+{_PATH}")
_BARE = re.compile(rf"(?:[\w-]+(?:\.[\w-]+)+{_PORT}?|localhost{_PORT}?|[\w-]+{_PORT}){_PATH}")
_SAYS_URL = re.compile(r"(?:\w+ ){0,2}(?:url|web address)\b(?! or\b)", re.IGNORECASE)
_HOST_AND_SLASH = re.compile(r"[^/?#]+/")
# Chinese and Japanese put no space around their punctuation.
_WIDE_MARKS = "\u3001\u3002\u300c\u300d\uff01\uff08\uff09\uff0c\uff1a\uff1b\uff1f"
_OPENS_ADDRESS = "(<[\"'`*“‘«" + _WIDE_MARKS
_ENDS_ADDRESS = re.compile(rf"""[.,;:!?)>\]"'`*”’»]{{0,8}}(?:\s|\Z|[{_WIDE_MARKS}])""")


def names_a_url(place: Path, schema: Schema) -> bool:
    """By the field's name or schema. A file's name can look like a host, so a value cannot tell."""
    if any(key in schema for key in ("enum", "const", "pattern")):
        return False
    name = next(part for part in reversed(place) if isinstance(part, str))
    return (
        last_word(name) in URL_WORDS
        or schema.get("format") in ("uri", "url")
        or _SAYS_URL.match(description_of(schema)) is not None
    )


def without_scheme(url: str) -> str:
    return _split(url)[1]


def is_url(text: str) -> bool:
    """An http or https address, or a host with an optional path."""
    scheme, rest = _split(text)
    return (_AFTER_SCHEME if scheme else _BARE).fullmatch(rest) is not None


def readings(url: str) -> set[str]:
    """The full addresses that a URL may stand for. Two URLs match if they share one."""
    scheme, rest = _split(url)
    if _HOST_AND_SLASH.fullmatch(rest):
        rest = rest.removesuffix("/")
    return {scheme + rest} if scheme else {f"http://{rest}", f"https://{rest}"}


def spellings(url: str) -> set[str]:
    """The texts that match this URL."""
    full = readings(url)
    found = full | {rest for one in full if _BARE.fullmatch(rest := _split(one)[1])}
    return found | {f"{one}/" for one in found if _HOST_AND_SLASH.fullmatch(f"{_split(one)[1]}/")}


def _split(text: str) -> tuple[str, str]:
    scheme = _SCHEME.match(text)
    return (scheme[0].lower(), text[scheme.end() :]) if scheme else ("", text)


def _holds_whole(text: str, address: str) -> bool:
    """Whether the address stands in the text by itself, and not as part of a longer one."""
    start = text.find(address)
    while start >= 0:
        opens = start == 0 or text[start - 1].isspace() or text[start - 1] in _OPENS_ADDRESS
        if opens and _ENDS_ADDRESS.match(text, start + len(address)):
            return True
        start = text.find(address, start + 1)
    return False


def fetches_typed_addresses(step: Step, root: Schema, request: Request) -> bool:
    defaults = defaults_for(resolve(root, root), (), root, described=False)
    chosen = [
        item
        for name, value in step.args.items()
        if value is not None and value != defaults.get(name)
        for item in (value if isinstance(value, list) else [value])
    ]
    texts = user_words(request.messages)
    return bool(chosen) and all(
        isinstance(url, str)
        and is_url(url)
        and any(_holds_whole(text, spelling) for spelling in spellings(url) for text in texts)
        for url in chosen
    )
