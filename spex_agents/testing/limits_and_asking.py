"""Scenarios: limits hold whatever the models say, and a person decides through the store."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from spex_agents.errors import PlanRejected
from spex_agents.gate import Approve, Edit
from spex_agents.gate.store import Review, Reviews, Store, open_store
from spex_agents.policy.policy import Policy
from spex_agents.testing.blocks import (
    DELEGATE,
    OTHER,
    OUTAGE,
    READ,
    RIGHT,
    WRONG,
    decisions_in_log,
    pay,
)
from spex_agents.testing.scenarios import expect, scenario
from spex_agents.testing.trial import Scripted, Stagehand

LARGE = pay("ACC-1", 5000)
AT_MOST_500 = {"tool": "pay", "field": "amount", "max": 500}
DAILY_60 = {"tool": "pay", "field": "amount", "max_total": 60, "per": "day"}


def limited(*limits: dict[str, Any]) -> Policy:
    return Policy(exact=True, exempt=["get_balance", "delegate"], limits=limits)


async def first_review(store: Store, run: "asyncio.Task[Any]") -> Review:
    while not (waiting := Reviews(store).waiting()):
        if run.done():
            raise AssertionError(f"the run ended with {run.result()!r}, and asked nobody")
        await asyncio.sleep(0.01)
    return waiting[0]


async def asking(
    stage: Stagehand, answer: Callable[[Reviews, str], object], *turns: Scripted, **settings: Any
) -> str | None:
    """Plays a run that must ask once."""
    store = settings.setdefault("store", open_store())
    run = asyncio.create_task(stage.play(*turns, on_reject="ask", wait=60, **settings))
    answer(Reviews(store), (await first_review(store, run)).id)
    return await run


def approve(reviews: Reviews, id: str) -> None:
    reviews.approve(id, by="ana")


def edit_to(amount: int) -> Callable[[Reviews, str], object]:
    return lambda reviews, id: reviews.edit(id, [pay("ACC-1", amount).args], by="ana")


@scenario()
async def a_limit_holds_whatever_the_verifier_does(stage: Stagehand) -> None:
    gates: list[dict[str, Any]] = [
        {"verifier": [LARGE]},
        {"verifier": None},
        {"verifier": [], "ratio": 0},
        {"verifier": [OUTAGE], "unsafe_fail_open": True},
        {"verifier": [], "on_reject": "ask", "store": open_store()},
    ]
    for settings in gates:
        expect(await stage.play(LARGE, policy=limited(AT_MOST_500), **settings), "over_limit")
    expect(await stage.play(RIGHT, verifier=None, policy=limited(AT_MOST_500)), None)
    expect(stage.ran, [RIGHT])


@scenario()
async def a_limit_counts_the_reads_and_exempt_calls_of_a_run(stage: Stagehand) -> None:
    limits = [{"tool": "get_*", "max_calls": 2}]
    for policy in (limited(*limits), Policy.for_agents(reads=["get_*"], limits=limits)):
        expect(await stage.play(*[READ] * 3, verifier=[], policy=policy), "over_limit")
    expect(stage.ran, [READ] * 4)


@scenario()
async def a_total_holds_for_runs_at_the_same_time(stage: Stagehand) -> None:
    settings = {"verifier": None, "policy": limited(DAILY_60), "store": open_store()}
    causes = await asyncio.gather(*(stage.play(RIGHT, **settings) for _ in range(5)))
    expect((causes.count("over_limit"), stage.ran), (3, [RIGHT] * 2))


@scenario()
async def a_count_holds_for_each_thread_and_spares_blocked_calls(stage: Stagehand) -> None:
    policy, store = limited({"tool": "pay", "max_calls": 1, "per": "thread"}), open_store()
    for thread, call, cause in [
        ("one", WRONG, "mismatch"),
        ("one", RIGHT, None),
        ("two", RIGHT, None),
        ("one", RIGHT, "over_limit"),
    ]:
        settings = {"policy": policy, "store": store, "thread": thread, "prompt": f"Pay {call}."}
        expect(await stage.play(call, verifier=[RIGHT], **settings), cause)


@scenario()
async def shadow_mode_logs_what_a_limit_would_stop(stage: Stagehand) -> None:
    await stage.play(*[RIGHT] * 3, verifier=None, policy=limited(DAILY_60), shadow=True)
    causes = [turn["verdict"]["cause"] for turn in stage.records("turn")]
    expect((stage.ran, causes[:3]), ([RIGHT] * 3, ["no_reference", "no_reference", "over_limit"]))


@scenario("tools")
async def an_inner_agent_counts_towards_the_outer_run(stage: Stagehand) -> None:
    policy = limited({"tool": "pay", "max_calls": 1})
    settings: dict[str, Any] = {"verifier": None, "policy": policy, "store": open_store()}

    async def inner_agent(task: str) -> None:
        with suppress(PlanRejected):
            await stage.inner(stage.trial(OTHER, prompt=task, **settings))

    stage.delegated = inner_agent
    await stage.play(RIGHT, DELEGATE, **settings)
    expect(stage.ran, [RIGHT])


@scenario("interrupt")
async def a_paused_run_counts_an_edit_and_excuses_only_a_limit_that_asks(stage: Stagehand) -> None:
    policy = limited({**AT_MOST_500, "max": 20, "otherwise": "ask"}, DAILY_60)
    settings = {"verifier": None, "policy": policy, "store": open_store(), "on_reject": "interrupt"}
    expect(await stage.play(RIGHT, person=[Approve()], **settings), None)
    expect(await stage.play(RIGHT, person=[Edit(LARGE.args)], **settings), "over_limit")
    expect(await stage.play(RIGHT, person=[Edit(pay("ACC-1", 30).args)], **settings), None)
    expect(await stage.play(OTHER, **settings), "over_limit")
    expect(stage.ran, [RIGHT, pay("ACC-1", 30)])


@scenario()
async def a_person_approves_edits_or_declines_through_the_store(stage: Stagehand) -> None:
    def decline(reviews: Reviews, id: str) -> None:
        reviews.decline(id, by="bo")

    expect(await asking(stage, approve, WRONG, verifier=[RIGHT]), None)
    expect(await asking(stage, edit_to(9), WRONG, verifier=[RIGHT]), None)
    expect(await asking(stage, decline, WRONG, verifier=[RIGHT]), "declined_by_person")
    edit = pay("ACC-1", 9)
    expect(stage.ran, [WRONG, edit])
    logged = [("person_approved", "ana", [WRONG]), ("person_edited", "ana", [edit])]
    expect(decisions_in_log(stage), [*logged, ("person_declined", "bo", [WRONG])])


@scenario()
async def what_a_person_approves_or_edits_counts_towards_the_total(stage: Stagehand) -> None:
    policy = limited({**AT_MOST_500, "max": 20, "otherwise": "ask"}, DAILY_60)
    settings = {"verifier": None, "policy": policy, "store": open_store()}
    expect(await asking(stage, approve, RIGHT, **settings), None)
    expect(await asking(stage, edit_to(40), RIGHT, **settings), "over_limit")
    expect(await asking(stage, edit_to(30), RIGHT, **settings), None)
    expect(await stage.play(OTHER, **settings), "over_limit")
    expect(stage.ran, [RIGHT, pay("ACC-1", 30)])


@scenario()
async def no_answer_is_a_block(stage: Stagehand) -> None:
    cause = await stage.play(
        WRONG, verifier=[RIGHT], on_reject="ask", store=open_store(), wait=0.05
    )
    expect((cause, stage.ran), ("mismatch", []))


@scenario()
async def a_caller_that_leaves_withdraws_its_review(stage: Stagehand) -> None:
    store = open_store()
    run = asyncio.create_task(stage.play(WRONG, verifier=[RIGHT], on_reject="ask", store=store))
    review = await first_review(store, run)
    run.cancel()
    await asyncio.wait([run])
    for _ in range(1000):
        if not Reviews(store).waiting():
            break
        await asyncio.sleep(0.01)
    expect((getattr(Reviews(store).get(review.id), "state", None), stage.ran), ("withdrawn", []))
