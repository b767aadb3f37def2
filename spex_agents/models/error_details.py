"""The facts in any client's error, read without importing the client."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

_LONGEST_CHAIN = 16
# Servers quote the refused request or the model's failed reply under these keys.
_ECHO = re.compile(r"""[,\s]*\\*['"](?:input|failed_generation)\\*['"]\s*:.*""", re.DOTALL)
# A failure that comes in a body with the status 200 names its kind in place of a status.
_STATUS_OF_CODE = {"server_error": 500, "rate_limit_exceeded": 429}


def causes(error: BaseException, *, implicit: bool = False) -> Iterator[BaseException]:
    """The error, then each that it was raised from. `implicit` adds any being handled."""
    link: BaseException | None = error
    for _ in range(_LONGEST_CHAIN):
        if link is None:
            return
        yield link
        link = link.__cause__ or (link.__context__ if implicit else None)


def class_names(error: BaseException, *, implicit: bool = False) -> str:
    links = causes(error, implicit=implicit)
    return " ".join(base.__name__ for link in links for base in type(link).__mro__)


def http_status(error: BaseException) -> int | None:
    """The status of a failed request, from the error or from one that it wraps."""
    for link in causes(error):
        response = getattr(link, "response", None)
        if isinstance(response, Mapping):  # botocore
            response = response.get("ResponseMetadata")
        code = _body(link).get("code")
        for status in (
            *(getattr(link, name, None) for name in ("status_code", "code", "status")),
            response.get("HTTPStatusCode") if isinstance(response, Mapping) else None,
            getattr(response, "status_code", None),
            _STATUS_OF_CODE.get(code) if isinstance(code, str) else code,
        ):
            if isinstance(status, int) and 400 <= status < 600:
                return int(status)
    return None


def response_headers(error: BaseException) -> Mapping[str, str]:
    found = (getattr(getattr(link, "response", None), "headers", None) for link in causes(error))
    return next((headers for headers in found if isinstance(headers, Mapping)), {})


def full_text(error: BaseException) -> str:
    """All that the error says. For searching only: it may hold keys and the model's reply."""
    return " ".join(_ECHO.sub("", str(link)) for link in causes(error))


def provider_message(error: BaseException) -> str:
    """What the provider said was wrong, without the parts of the conversation that it echoes."""
    body = next(filter(None, map(_body, causes(error))), {})
    said = body.get("message") or body.get("detail") or str(error)
    if isinstance(said, Mapping):
        said = said.get("detail") or said
    if isinstance(said, list):
        said = "; ".join(map(_validation_problem, said))
    message = _ECHO.sub("", str(said))
    field = body.get("param")
    return f"{field}: {message}" if field and str(field) not in message else message


def _body(error: BaseException) -> Mapping[str, Any]:
    """The object that describes the failure in the provider's response."""
    for body in (getattr(error, "body", None), getattr(error, "details", None), *error.args[:1]):
        body = body[0] if isinstance(body, list) and body else body
        if isinstance(body, Mapping):
            inner = body.get("error")
            return inner if isinstance(inner, Mapping) else body
    return {}


def _validation_problem(problem: Any) -> str:
    """One entry in the list that a server built on pydantic sends."""
    match problem:
        case {"loc": list(place), "msg": message}:
            return f"{'.'.join(map(str, place))}: {message}"
    return str(problem)
