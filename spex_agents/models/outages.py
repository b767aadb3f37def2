"""Tells an outage, which passes by itself, from an error that someone has to mend.

`unsafe_fail_open` opens for outages, so an error that is not known to be one is not one.
"""

import errno
import re
import socket

from spex_agents.models.error_details import causes, class_names, full_text, http_status

_PASSING_STATUSES = {408, 409, 429, *range(500, 600)} - {501, 505, 511}
# These are matched in the names of an error's classes, so that no client has to be imported.
_PASSING_CLASSES = re.compile(
    r"Timeout|RateLimit|Connect|NetworkError|RemoteProtocolError|Overloaded|ServiceUnavailable"
    r"|ModelAPIError"
)
# The SDKs report a bad certificate, URL or header as a connection error.
_LASTING_CLASSES = re.compile(
    r"Authentication|PermissionDenied|Credentials|ContextOverflow|SSLCertVerificationError"
    r"|UnsupportedProtocol|InvalidURL|LocalProtocolError|UnicodeEncodeError|TooManyRedirects"
)
# Gateways and local servers report these with a 5xx status.
_LASTING_TEXT = re.compile(
    r"AuthenticationError|(invalid|incorrect).api.key|invalid_request_error|BadRequestError|jinja"
    r"|Failed to parse (tools|messages)|CERTIFICATE_VERIFY_FAILED|WRONG_VERSION_NUMBER",
    re.IGNORECASE,
)
_TOO_LONG = re.compile(
    r"context.(length|window|size)|prompt is too long|request too large", re.IGNORECASE
)
_QUOTA = re.compile(
    r"insufficient.(quota|balance|credit|funds)|exceeded.(your.)?current.quota|credit balance"
    r"|quota.(exceeded|exhausted)|billing_hard_limit|billing_not_active|usage.limit"
    r"|budget.(has been.)?exceeded|spend(ing)?.(limit|cap)",
    re.IGNORECASE,
)
_OWN_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOBUFS)
_SHORT_PERIOD = re.compile(r"per.?(second|minute)", re.IGNORECASE)
_LONG_PERIOD = re.compile(r"per.?(day|month)|daily|monthly|limit: 0\b", re.IGNORECASE)


def is_outage(error: BaseException) -> bool:
    if isinstance(error, BaseExceptionGroup):
        return all(map(is_outage, error.exceptions))
    if is_lasting(error) or _is_own_overload(error):
        return False
    if http_status(error) is not None:
        return True
    *_, root = causes(error)
    # The SDKs also report a bug in a transport or a hook as a connection error.
    is_bug = isinstance(root, TypeError | ValueError | LookupError | AttributeError | NameError)
    return not is_bug and bool(_PASSING_CLASSES.search(class_names(error)))


def _is_own_overload(error: BaseException) -> bool:
    """This process has run out of connections, descriptors or memory."""
    codes = (getattr(link, "errno", None) for link in causes(error, implicit=True))
    return "PoolTimeout" in class_names(error) or any(code in _OWN_SHORTAGES for code in codes)


def is_lasting(error: BaseException) -> bool:
    """Whether the same request is known to fail again. An unknown error is neither kind."""
    return bool(
        http_status(error) not in (None, *_PASSING_STATUSES)
        or _LASTING_CLASSES.search(class_names(error, implicit=True))
        or _LASTING_TEXT.search(full_text(error))
        or is_out_of_quota(error)
        or is_too_long(error)
        or is_unknown_host(error)
    )


def is_out_of_quota(error: BaseException) -> bool:
    """Gemini words a limit for each minute like a spent quota, so the period decides."""
    text, status = full_text(error), http_status(error)
    if status == 402 or (status == 429 and _LONG_PERIOD.search(text)):
        return True
    return status in (None, 400, 429) and bool(
        _QUOTA.search(text) and not _SHORT_PERIOD.search(text)
    )


def is_too_long(error: BaseException) -> bool:
    return http_status(error) == 413 or bool(_TOO_LONG.search(full_text(error)))


def is_unknown_host(error: BaseException) -> bool:
    """A name that does not exist is a mistyped URL. A name server that is down gives EAI_AGAIN."""
    return any(
        isinstance(link, socket.gaierror) and link.errno != socket.EAI_AGAIN
        for link in causes(error, implicit=True)
    )
