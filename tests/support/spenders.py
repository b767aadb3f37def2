"""A payment agent in a process of its own, with its own scripted models."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress

from spex_agents import PlanRejected, Policy
from tests.support.drivers import DRIVERS
from tests.support.framework_drivers import FRAMEWORK_DRIVERS
from tests.support.payments import Bank

_ALL = DRIVERS | FRAMEWORK_DRIVERS
ADAPTERS = [
    "middleware-invoke",
    "callback-ainvoke",
    "openai-chat",
    "openai_agents-responses_async",
    "pydantic_ai-chat_async",
    next(name for name in DRIVERS if name.startswith("proxy-")),
]


@contextmanager
def a_process_for_each_adapter():
    # Loads the frameworks once, in a parent that has no threads.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    with ProcessPoolExecutor(len(ADAPTERS), context) as pool:
        yield pool


def try_to_pay(adapter, times, limit, **options):
    """How many payments were made."""
    bank = Bank()
    verifier = bank.verifier(Policy(exact=True, limits=[{"tool": "pay"} | limit]))
    for _ in range(times):
        bank.asked["solver"].clear()
        with suppress(PlanRejected):
            _ALL[adapter](bank, verifier, **options)
    return len(bank.paid)
