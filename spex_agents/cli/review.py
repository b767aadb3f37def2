"""`spex review`: see the turns that wait for a person, and decide on them."""

from __future__ import annotations

import json
from collections.abc import Iterator
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated

import typer

from spex_agents.cli.options import AsJson
from spex_agents.errors import InputError

if TYPE_CHECKING:
    from spex_agents.gate.store import Review, Reviews

app = typer.Typer(help="Approve or decline the turns that wait for a person.", no_args_is_help=True)

StoreUrl = Annotated[
    str,
    typer.Option(
        "--store",
        metavar="URL",
        envvar="SPEX_STORE",
        help="The gate's store, such as sqlite:///spex.db. Default: $SPEX_STORE.",
    ),
]
ReviewId = Annotated[str, typer.Argument(metavar="ID", help="From `spex review list`.")]
By = Annotated[
    str | None, typer.Option("--by", metavar="NAME", help="Who decides. Default: your login name.")
]
Note = Annotated[str | None, typer.Option("--note", metavar="TEXT", help="Kept with the decision.")]


@app.command("list")
def list_waiting(store: StoreUrl, as_json: AsJson = False) -> None:
    """Show the reviews that wait, the oldest first."""
    waiting = _reviews_in(store).waiting()
    for review in waiting:
        if as_json:
            print(json.dumps(review.to_json()))
        else:
            _say(*_lines(review), "")
    if not (waiting or as_json):
        _say("Nothing is waiting.")


@app.command()
def approve(id: ReviewId, store: StoreUrl, by: By = None, note: Note = None) -> None:
    """Let a review's calls run, once. Exits with 2 if it no longer waits."""
    reviews = _reviews_in(store)
    _confirm(reviews.follow(reviews.approve(id, by=_name(by), note=note)))


@app.command()
def decline(id: ReviewId, store: StoreUrl, by: By = None, note: Note = None) -> None:
    """Block a review's calls. Exits with 2 if it no longer waits."""
    _confirm(_reviews_in(store).decline(id, by=_name(by), note=note))


@app.command()
def serve(
    store: StoreUrl,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address to listen on.")
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="The port. 0 picks a free one.")
    ] = 8788,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A host name by which people reach it. Can be repeated."),
    ] = None,
) -> None:
    """Serve the inbox, a page on which to approve, edit or decline.

    It prints a link with a new token, unless SPEX_REVIEW_TOKEN sets one.
    """
    if not all(map(find_spec, ("starlette", "uvicorn"))):
        raise InputError("the inbox needs the proxy's extra: pip install 'spex-agents[proxy]'")
    from spex_agents.inbox.server import serve

    serve(store, host, port, allow_host or ())


def _reviews_in(url: str) -> Reviews:
    """A mistyped path must not look like an empty inbox, so no file is made."""
    from spex_agents.gate.store import Reviews, open_store

    return Reviews(open_store(url, create=False))


def _name(given: str | None) -> str:
    import getpass

    try:
        return getpass.getuser() if given is None else given
    except (KeyError, OSError):
        raise InputError("this account has no login name; give --by NAME") from None


def _lines(review: Review) -> Iterator[str]:
    from spex_agents.inbox.view import why_stopped
    from spex_agents.replay.excerpts import last_user_message, one_line

    thread = f"  thread {review.thread}" if review.thread else ""
    yield f"{review.id}  until {review.expires:%Y-%m-%d %H:%M:%S} UTC{thread}"
    if asked := last_user_message(review.request.messages):
        yield f"  user  {one_line(asked, len(asked))}"
    yield from (f"  call  {step}" for step in review.steps)
    verdict = review.verdict
    yield f"  why   {why_stopped(verdict)}"
    yield from (f"        {difference.explain()}" for difference in verdict.differences)
    if verdict.reason and not verdict.differences:
        yield f"        {verdict.reason}"
    if verdict.ruling and not verdict.ruling.fault:
        yield f"        the referee: {verdict.ruling.reason!r}"


def _confirm(review: Review) -> None:
    _say(f"{review.id} {review.state} by {review.by}", *(f"  {step}" for step in review.steps))
    if review.stopped_because:
        _say(f"But nothing ran: {review.stopped_because}")
    elif review.state == "approved" and not review.outcome:
        _say("Its agent has not taken the approval up yet.")


def _say(*lines: str) -> None:
    import sys

    from spex_agents.replay.reports.html.text import visible

    encoding = sys.stdout.encoding or "utf-8"
    for line in lines:
        print(visible(line).encode(encoding, "backslashreplace").decode(encoding))
