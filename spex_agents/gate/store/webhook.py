"""Announces a new review to a team's own server."""

import base64
import hmac
import json
import logging
import time
from dataclasses import dataclass, field
from functools import partial
from urllib.parse import urlsplit

from spex_agents.errors import InputError
from spex_agents.gate.store.review import Review
from spex_agents.threads import in_background

_SHORTEST_SECRET = 16
_TIMEOUT_SECONDS = 10.0
_PAUSES = (0.0, 1.0, 5.0)


@dataclass(frozen=True)
class Webhook:
    """Where to announce each new review. The message holds no conversation and no argument.

    It is a POST of JSON with "type", "id", "tools", "cause", "created" and "expires". The header
    `webhook-signature` is "v1," and the base64 of the HMAC-SHA256, under `secret`, of the headers
    `webhook-id` and `webhook-timestamp` and the body, joined by dots. A failure is tried twice
    more and then logged, and the review still waits.
    """

    url: str = field(repr=False)
    secret: str = field(repr=False)

    def __post_init__(self) -> None:
        if not _is_web_address(self.url):
            raise InputError("webhook: expected an http:// or https:// address with no password")
        if not isinstance(self.secret, str) or len(self.secret) < _SHORTEST_SECRET:
            raise InputError(f"webhook: expected a secret of {_SHORTEST_SECRET} characters or more")

    def announce(self, review: Review) -> None:
        """Returns at once."""
        shown = review.to_json()
        message = {
            "type": "review.opened",
            "id": review.id,
            "tools": [step.tool for step in review.steps],
            "cause": review.verdict.cause,
            "created": shown["created"],
            "expires": shown["expires"],
        }
        in_background(partial(self._deliver, review.id, json.dumps(message).encode()))

    def _deliver(self, id: str, body: bytes) -> None:
        for pause in _PAUSES:
            time.sleep(pause)
            try:
                status = self._post(id, body)
            except Exception as error:
                failure = type(error).__name__  # Its text may quote the address, and so a token.
                continue
            if 200 <= status < 300:
                return
            failure = f"status {status}"
        host = urlsplit(self.url).hostname
        logging.getLogger("spex_agents").warning(
            "review %s was not announced to %s: %s", id, host, failure
        )

    def _post(self, id: str, body: bytes) -> int:
        from urllib import request  # It is slow to load.

        sent = str(int(time.time()))
        digest = hmac.digest(self.secret.encode(), f"{id}.{sent}.".encode() + body, "sha256")
        headers = {
            "content-type": "application/json",
            "webhook-id": id,
            "webhook-timestamp": sent,
            "webhook-signature": "v1," + base64.b64encode(digest).decode(),
        }
        # Unlike the default opener, this one follows no redirect.
        opener = request.OpenerDirector()
        for handler in (request.ProxyHandler(), request.HTTPHandler(), request.HTTPSHandler()):
            opener.add_handler(handler)
        with opener.open(
            request.Request(self.url, body, headers), timeout=_TIMEOUT_SECONDS
        ) as reply:
            return int(reply.status)


def _is_web_address(url: object) -> bool:
    try:
        parts = urlsplit(url) if isinstance(url, str) else None
    except ValueError:
        return False
    return bool(
        parts and parts.scheme in ("http", "https") and parts.hostname and not parts.username
    )
