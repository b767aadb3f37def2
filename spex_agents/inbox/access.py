"""Who may use the inbox: the holder of its token, from its own page, under a name that it knows."""

import hmac
import ipaddress
import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from spex_agents.errors import InputError

TOKEN_VARIABLE = "SPEX_REVIEW_TOKEN"

_SHORTEST_TOKEN = 16


def choose_token() -> str:
    """The one in the environment, or else a new one."""
    token = os.environ.get(TOKEN_VARIABLE)
    if token is None:
        return secrets.token_urlsafe(24)
    if len(token) < _SHORTEST_TOKEN or not all("!" <= character <= "~" for character in token):
        raise InputError(
            f"{TOKEN_VARIABLE} needs {_SHORTEST_TOKEN} or more ASCII characters, and no space"
        )
    for name, value in os.environ.items():
        if value == token and name.endswith(("_API_KEY", "_AUTH_TOKEN")):
            raise InputError(f"{TOKEN_VARIABLE} is the same as {name}, which an agent may hold")
    return token


@dataclass(frozen=True)
class InboxAccess:
    """The token travels in a header and never in a cookie, so no other site can have it sent.

    `names` are the host names by which people reach the inbox, besides localhost and any address.
    """

    token: str = field(repr=False)
    names: frozenset[str] = frozenset()

    def knows_host(self, headers: Mapping[str, str]) -> bool:
        """A stranger's name can be made to point here, by DNS rebinding. An address cannot."""
        name = host_name(headers.get("host", ""))
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name == "localhost" or name in self.names
        return True

    def is_from_own_page(self, headers: Mapping[str, str]) -> bool:
        """A program that is no browser sends neither header."""
        if (site := headers.get("sec-fetch-site")) is not None:
            return site in ("same-origin", "none")
        origin = headers.get("origin")
        return origin is None or origin.partition("://")[2] == headers.get("host")

    def has_token(self, headers: Mapping[str, str]) -> bool:
        given = headers.get("authorization", "")
        return hmac.compare_digest(given.encode(), f"Bearer {self.token}".encode())


def host_name(host: str) -> str:
    """In lower case and without the port. Empty if there is none."""
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
