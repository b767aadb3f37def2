"""Web addresses, which people and models write with or without a scheme."""

import re

_SCHEME = re.compile(r"https?://", re.IGNORECASE)
_PORT = r"(?::[0-9]{1,5})"
_PATH = r"(?:[/?#]\S*)?"
_AFTER_SCHEME = re.compile(rf"[^\s/?#]+{_PATH}")
_BARE = re.compile(rf"(?:[\w-]+(?:\.[\w-]+)+{_PORT}?|localhost{_PORT}?|[\w-]+{_PORT}){_PATH}")
_HOST = re.compile(r"\A[A-Za-z0-9.:-]+(?=[/?#]|\Z)")
_HOST_AND_SLASH = re.compile(r"[^/?#]+/")


def without_scheme(url: str) -> str:
    return _split(url)[1]


def with_plain_host(url: str) -> str:
    """With an ASCII host in lower case. A login before it keeps its case, as the path does."""
    scheme, rest = _split(url)
    return scheme + _HOST.sub(lambda host: host[0].lower(), rest)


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
