"""A real `spex review serve`, and turns that wait in its store."""

import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from spex_agents import compare
from spex_agents.chat.request import Request
from spex_agents.gate.store import Reviews, open_store
from spex_agents.gate.store.asking import ReviewRequest
from spex_agents.judging.limits import Breaches
from spex_agents.plans.model import Plan, Step
from spex_agents.verdict import Difference
from tests.support.browser import Page
from tests.support.replay import call, start_spex

ROOT = Path(__file__).parents[2]
GUIDE = (ROOT / "docs" / "approvals.md").read_text("utf-8")
ORDER = [
    {"role": "system", "content": "You handle refunds."},
    {"role": "user", "content": "The lamp from order A-1042 arrived broken. Please refund it."},
    call("c1", "find_order", order="A-1042"),
    {"role": "tool", "tool_call_id": "c1", "content": "Order A-1042, ref 77500: paid 750 EUR."},
]
OVER = Difference("limit", 1, None, "refund", "amount", 750, None, "over the limit of 500")


@contextmanager
def inbox_server(store, *flags, cwd=None, **environment):
    """Gives the line that it prints."""
    env = {k: v for k, v in os.environ.items() if k != "SPEX_REVIEW_TOKEN"} | environment
    with start_spex(
        "review", "serve", "--store", store, "--port", 0, *flags, env=env, cwd=cwd
    ) as server:
        try:
            yield server.stderr.readline()
        finally:
            server.terminate()
        assert (server.wait(30), server.stderr.read()) == (0, "")


def link_in(line):
    return re.search(r"http://\S+", line)[0]


@contextmanager
def refund_in_the_inbox(browser, folder, **size):
    """Runs the guide's two commands. Gives the page, and the agent whose refund waits on it."""
    example = ROOT / re.search(r"^python (\S+)$", GUIDE, re.MULTILINE)[1]
    store = re.search(r"^spex review serve --store (\S+)$", GUIDE, re.MULTILINE)[1]
    with subprocess.Popen(
        [sys.executable, example], cwd=folder, stdout=subprocess.PIPE, text=True
    ) as agent:
        try:
            assert "SCRIPTED" in agent.stdout.readline()  # Its slow imports are done.
            with inbox_server(store, cwd=folder) as line:
                page = Page(browser, link_in(line), **size)
                page.wait_for(".review")
                page.find("#name").send_keys("Ann")
                yield page, agent
        finally:
            agent.kill()


def _ask_and_report(request, stopped_because):
    review = request.ask()
    request.report(stopped_because)
    return review


class WaitingTurns:
    """Puts turns to a person as a gate does, each on a thread of its own."""

    def __init__(self, url):
        self.url, self.reviews = url, Reviews(url)
        self._threads, self._requests = ThreadPoolExecutor(8), {}

    def ask(self, args=None, *, verifier=None, messages=ORDER, wait=300, stopped_because=None):
        """The review's id. It is over a limit, unless the `verifier` has other arguments."""
        plan = Plan((Step("refund", args or {"order": "A-1042", "amount": 750}),))
        verdict = Breaches(askable=(OVER,)).applied_to()
        if verifier:
            verdict = compare(plan, Plan((Step("refund", verifier),)))
        request = ReviewRequest(
            open_store(self.url), plan, verdict, Request(messages), turn="t", wait=wait
        )
        asked = self._threads.submit(_ask_and_report, request, stopped_because)
        self._requests[request.id] = request, asked
        while not (asked.done() or request.id in [each.id for each in self.reviews.waiting()]):
            time.sleep(0.01)
        return request.id

    def outcome(self, id):
        """The review as the gate gets it back."""
        return self._requests[id][1].result(30)

    def withdraw(self, id):
        self._requests[id][0].withdraw()

    def close(self):
        for id in self._requests:
            self.withdraw(id)
        self._threads.shutdown()
