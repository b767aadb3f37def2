"""The inbox's routes. The page holds no data, and every other route needs the token."""

import json
from collections.abc import Callable
from importlib.resources import files
from string import Template
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from spex_agents.errors import InputError, ReviewClosed, StoreError
from spex_agents.gate.store import Review, Reviews
from spex_agents.inbox.access import InboxAccess
from spex_agents.inbox.edits import edited_args
from spex_agents.inbox.view import outcome_view, review_view
from spex_agents.records.documents import decode_json
from spex_agents.replay.reports.html.assets import inline_parts
from spex_agents.replay.reports.html.text import visible

_PAGE = files(__package__) / "page"
_LARGEST_BODY = 4 * 2**20
_STATUSES = {ReviewClosed: 409, StoreError: 503, InputError: 400}


def build_inbox(reviews: Reviews, access: InboxAccess) -> Starlette:
    parts = inline_parts(_PAGE / name for name in ("inbox.css", "review.js", "inbox.js"))
    page = Template((_PAGE / "page.html").read_text("utf-8")).substitute(parts)
    headers = {
        "content-security-policy": f"{parts['policy']}; connect-src 'self'; frame-ancestors 'none'",
        "cache-control": "no-store",
        "cross-origin-opener-policy": "same-origin",
        "cross-origin-resource-policy": "same-origin",
        "referrer-policy": "same-origin",
        "x-content-type-options": "nosniff",
    }

    def answer(data: Any, status: int = 200) -> Response:
        return Response(json.dumps(data), status, headers, "application/json")

    def check_host(request: Request) -> None:
        if not access.knows_host(request.headers):
            raise HTTPException(421, "the inbox does not know this host name; see --allow-host")

    async def show_page(request: Request) -> Response:
        check_host(request)
        return Response(page, headers=headers, media_type="text/html")

    def route(path: str, method: str, work: Callable[..., Any]) -> Route:
        async def endpoint(request: Request) -> Response:
            check_host(request)
            if not access.is_from_own_page(request.headers):
                raise HTTPException(403, "the request comes from another site")
            if not access.has_token(request.headers):
                raise HTTPException(401, "the token is missing or wrong")
            body = {"body": await _read_body(request)} if method == "POST" else {}
            return answer(await run_in_threadpool(work, reviews, **request.path_params, **body))

        return Route(path, endpoint, methods=[method])

    def refuse(request: Request, error: Exception) -> Response:
        if isinstance(error, HTTPException):
            return answer({"error": error.detail}, error.status_code)
        status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
        return answer({"error": visible(str(error))}, status)

    routes = [
        Route("/", show_page),
        route("/reviews", "GET", _waiting),
        route("/reviews/{id}", "GET", _show),
        route("/reviews/{id}", "POST", _decide),
    ]
    handlers = dict.fromkeys([HTTPException, *_STATUSES], refuse)
    return Starlette(routes=routes, exception_handlers=handlers)


def _waiting(reviews: Reviews) -> list[str]:
    return [review.id for review in reviews.waiting()]


def _show(reviews: Reviews, id: str) -> dict[str, Any]:
    review = _find(reviews, id)
    return review_view(review) if review.state == "waiting" else outcome_view(review)


def _decide(reviews: Reviews, id: str, body: Any) -> dict[str, Any]:
    match body:
        case {"decision": "approve", "by": by, **rest} if "texts" not in rest:
            review = reviews.approve(id, by=by, note=body.get("note"))
        case {"decision": "decline", "by": by}:
            review = reviews.decline(id, by=by, note=body.get("note"))
        case {"decision": "edit", "by": by, "texts": texts}:
            args = edited_args(_find(reviews, id).steps, texts)
            review = reviews.edit(id, args, by=by, note=body.get("note"))
        case _:
            raise InputError(
                'expected "by", and a "decision": approve, decline, or edit with texts'
            )
    return outcome_view(reviews.follow(review))


def _find(reviews: Reviews, id: str) -> Review:
    if (review := reviews.get(id)) is None:
        raise HTTPException(404, "there is no such review")
    return review


async def _read_body(request: Request) -> Any:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > _LARGEST_BODY:
            raise HTTPException(413, f"the request is over {_LARGEST_BODY // 2**20} MiB")
    try:
        return decode_json(bytes(body))
    except ValueError as error:
        raise InputError(f"the request is not JSON: {error}") from None
